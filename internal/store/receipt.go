package store

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Digest is the first half of a SHA-256. Stored receipts depend on what is hashed into each digest, so
// never change that.
type Digest [16]byte

func digest(text []byte) Digest {
	sum := sha256.Sum256(text)
	return Digest(sum[:])
}

// ReceiptKey identifies a request: its id within its tenant, actor and template.
type ReceiptKey struct {
	Scope Digest
	ID    string
}

// KeyOf returns a request's receipt key.
func KeyOf(t *template.Template, r *event.Request) ReceiptKey {
	actor := ""
	if r.Actor != nil {
		actor = r.Actor.ID
	}
	text := make([]byte, 0, 128)
	for _, part := range [...]string{r.Tenant, actor, strings.ToLower(t.Name), t.Table} {
		text = rawjson.AppendString(text, part)
	}
	return ReceiptKey{digest(text), r.ID}
}

// Fingerprint tells a repeated request from another that reuses its id. Member order, spacing,
// select, deadline and tracing do not count.
func Fingerprint(r *event.Request) Digest {
	text := append(make([]byte, 0, 512), r.Op...)
	for _, member := range [...][]byte{r.Key, r.Data, r.Inc, r.Where, r.Args} {
		text = append(text, '\n')
		if member != nil {
			text = rawjson.AppendCanonical(text, member)
		}
	}
	text = append(text, '\n')
	if r.IfVersion != nil {
		text = strconv.AppendInt(text, *r.IfVersion, 10)
	}
	return digest(strconv.AppendInt(append(text, '\n'), int64(r.MaxAffected), 10))
}

// Receipt is what is kept of a request that has had its outcome.
type Receipt struct {
	Fingerprint Digest
	// Outcome is the reply as JSON, with no id, and with only the key and version of each record.
	Outcome []byte
}

// Replay answers the write from the receipt that has its key.
func (w *Write) Replay(receipt Receipt) {
	w.Result = Result{Outcome: receipt.Outcome}
	w.Err = nil
	if receipt.Fingerprint != w.Fingerprint {
		w.Result = Result{Reply: event.Reply{Error: ReusedID(w.Key.ID)}, reusedID: true}
	} else if err := w.Reply.UnmarshalJSON(receipt.Outcome); err != nil {
		w.Err = fmt.Errorf("the receipt of %q is damaged: %w", w.Key.ID, err)
	} else {
		w.Reply.Replayed = true
	}
}

// ReusedID is the error for an id that another request has had.
func ReusedID(id string) *event.Error {
	return event.Errorf(event.CodeConflict, "id", "the id %q was already used for a different request", id)
}
