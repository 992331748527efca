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

// Apply gives a batch to the store's Write, and leaves each write with a Result or an Err. A request may
// come more than once in the batch. Write needs distinct receipt keys, so it gets only the first copy,
// and [answerRepeats] deals with the others.
func Apply(ctx context.Context, s Store, writes []*Write) {
	for len(writes) > 0 {
		seen := make(map[ReceiptKey]bool, len(writes))
		distinct := make([]*Write, 0, len(writes))
		var repeats []*Write
		for _, w := range writes {
			if seen[w.Key] {
				repeats = append(repeats, w)
			} else {
				seen[w.Key] = true
				distinct = append(distinct, w)
			}
		}
		s.Write(ctx, distinct)
		writes = answerRepeats(distinct, repeats)
	}
}

// answerRepeats answers each repeat from the outcome of its first copy. It returns the repeats whose first
// copy reused an id, since only the store has the receipt to check them against.
func answerRepeats(distinct, repeats []*Write) (unanswered []*Write) {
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
			unanswered = append(unanswered, w)
		}
	}
	return unanswered
}

// Refusal is the result of a write that changed nothing.
func Refusal(cause *event.Error) Result {
	reply := event.Reply{Error: cause}
	return Result{Reply: reply, Outcome: encode(reply)}
}

// Changed is the result of a write to one record. A removed record is shown as it last was.
func Changed(c *template.Change, old, next template.Record) Result {
	results := ResultBuilder{Change: c}
	results.Add(old, next)
	return results.Result(nil)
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
func (b *ResultBuilder) Add(old, next template.Record) {
	if next == nil {
		next = old
	}
	b.AddRendered(b.Change.Template.Render(next, b.Change.Select), b.Change.Template.RenderVersion(next))
}

// AddRendered counts a record, given whole and as its key and version.
func (b *ResultBuilder) AddRendered(full, brief []byte) {
	if b.size+len(full) > fullRecordBytes && len(b.full) > 0 || len(full) > pageBytes {
		full = brief
	}
	b.size += len(full)
	b.full = append(b.full, full)
	b.brief = append(b.brief, brief)
}

// Count returns the number of records so far.
func (b *ResultBuilder) Count() int { return len(b.full) }

// Result returns the result of the whole write. cause is nil unless some records were refused.
func (b *ResultBuilder) Result(cause *event.Error) Result {
	reply := event.Reply{OK: cause == nil, Count: len(b.full), Records: b.brief, Error: cause}
	outcome := encode(reply)
	if len(b.full) == 1 || b.size+len(outcome) < event.MaxMessageBytes {
		reply.Records = b.full
	}
	return Result{Reply: reply, Outcome: outcome}
}

func encode(reply event.Reply) []byte {
	text, _ := reply.MarshalJSON() // Only strings and numbers are encoded, which cannot fail.
	return text
}
