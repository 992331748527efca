package store

import (
	"context"
	"encoding/json"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Write is a change on its way through a store, which sets either Result or Err.
type Write struct {
	// One of these three is set. Only rel takes the last two.
	Change *template.Change
	Steps  []*template.Step
	Call   *template.Call

	Key         ReceiptKey
	Fingerprint Digest
	Origin      Origin

	Result
	Err error
}

// Result is a write's outcome, as its caller is told it and as its receipt keeps it.
type Result struct {
	Reply   event.Reply
	Outcome []byte
	// reusedID means that the receipt is another request's.
	reusedID bool
}

// NewWrite checks a request that changes records.
func NewWrite(t *template.Template, r *event.Request) (*Write, *event.Error) {
	if r.Op == event.OpCall {
		return newCall(t, r)
	}
	change, err := t.NewChange(r)
	if err != nil {
		return nil, err
	}
	return &Write{Change: change, Key: KeyOf(t, r), Fingerprint: Fingerprint(r), Origin: Origin{Request: r}}, nil
}

// Apply runs a batch in which a request may come more than once.
func Apply(ctx context.Context, s Store, writes []*Write) {
	for len(writes) > 0 {
		seen := make(map[ReceiptKey]bool, len(writes))
		distinct := make([]*Write, 0, len(writes))
		var repeats []*Write
		for _, w := range writes {
			if seen[w.Key] {
				repeats = append(repeats, w)
			} else {
				seen[w.Key], distinct = true, append(distinct, w)
			}
		}
		s.Write(ctx, distinct)
		writes = answerRepeats(distinct, repeats)
	}
}

// answerRepeats returns those that only the store can answer.
func answerRepeats(distinct, repeats []*Write) (left []*Write) {
	if len(repeats) == 0 {
		return nil
	}
	firsts := make(map[ReceiptKey]*Write, len(distinct))
	for _, w := range distinct {
		firsts[w.Key] = w
	}
	for _, w := range repeats {
		switch first := firsts[w.Key]; {
		case first.Err != nil:
			w.Err = first.Err
		case !first.reusedID:
			w.Replay(Receipt{first.Fingerprint, first.Outcome})
		default:
			left = append(left, w)
		}
	}
	return left
}

// Refusal is the result of a write that changed nothing.
func Refusal(cause *event.Error) Result {
	reply := event.Reply{Error: cause}
	return Result{Reply: reply, Outcome: encode(reply)}
}

// Changed is the result of a write to one record. A removed record is shown as it last was.
func Changed(c *template.Change, old, next template.Record) Result {
	tally := ResultBuilder{Change: c}
	tally.Add(old, next)
	return tally.Result(nil)
}

// fullRecordBytes is where a reply stops showing whole records, so that it fits one message.
const fullRecordBytes = 4 << 20

// ResultBuilder gathers the records that a write has changed.
type ResultBuilder struct {
	Change      *template.Change
	full, brief []json.RawMessage
	size        int
}

// Add counts a record.
func (t *ResultBuilder) Add(old, next template.Record) {
	if next == nil {
		next = old
	}
	t.AddRendered(t.Change.Template.Render(next, t.Change.Select), t.Change.Template.RenderVersion(next))
}

// AddRendered counts a record, given whole and as its key and version.
func (t *ResultBuilder) AddRendered(full, brief []byte) {
	if t.size+len(full) > fullRecordBytes && len(t.full) > 0 || len(full) > pageBytes {
		full = brief
	}
	t.size += len(full)
	t.full, t.brief = append(t.full, full), append(t.brief, brief)
}

// Count returns the number of records so far.
func (t *ResultBuilder) Count() int { return len(t.full) }

// Result ends the tally. cause is nil unless some records were refused.
func (t *ResultBuilder) Result(cause *event.Error) Result {
	reply := event.Reply{OK: cause == nil, Count: len(t.full), Records: t.brief, Error: cause}
	outcome := encode(reply)
	if len(t.full) == 1 || t.size+len(outcome) < event.MaxMessageBytes {
		reply.Records = t.full
	}
	return Result{Reply: reply, Outcome: outcome}
}

func encode(reply event.Reply) []byte {
	text, _ := reply.MarshalJSON() // Only strings and numbers are encoded, which cannot fail.
	return text
}
