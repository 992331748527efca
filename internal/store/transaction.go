package store

import (
	"encoding/json"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// NewTransaction checks a transaction. Its id must be unique among the requests for the template that it
// names, or, if it names none, among the transactions that name none.
func NewTransaction(templates *template.Set, r *event.Request) (*Write, *event.Error) {
	scope := &template.Template{}
	var err *event.Error
	if r.Template != "" {
		if scope, err = templates.Lookup(r.Template); err != nil {
			return nil, err
		}
	}
	steps, err := template.ParseSteps(r, templates.Resolve)
	if err != nil {
		return nil, err
	}
	return &Write{Steps: steps, Key: KeyOf(scope, r), Fingerprint: Fingerprint(r), Origin: Origin{Request: r}}, nil
}

func newCall(t *template.Template, r *event.Request) (*Write, *event.Error) {
	call, err := t.NewCall(r)
	if err != nil {
		return nil, err
	}
	return &Write{Call: call, Key: KeyOf(t, r), Fingerprint: Fingerprint(r)}, nil
}

// Whole is a result whose receipt keeps all of the reply.
func Whole(reply event.Reply) Result { return Result{Reply: reply, Outcome: encode(reply)} }

// maxStepRecords bounds the records that one transaction changes, as for one write by filter.
const maxStepRecords = 10_000

// StepResults gathers the results of a transaction's steps.
type StepResults struct {
	records    ResultBuilder
	counts     []int
	briefBytes int
}

// Add counts a step's result. It returns the step's refusal, or that of a transaction grown too large.
func (s *StepResults) Add(result Result) *event.Error {
	if result.Reply.Error != nil {
		return result.Reply.Error
	}
	var brief event.Reply
	_ = json.Unmarshal(result.Outcome, &brief) // It has just been encoded.
	for at, record := range result.Reply.Records {
		s.records.AddRendered(record, brief.Records[at])
		s.briefBytes += len(brief.Records[at])
	}
	s.counts = append(s.counts, result.Reply.Count)
	if s.records.Count() > maxStepRecords || s.briefBytes > event.MaxRequestBytes {
		return event.Errorf(event.CodeTooLarge, "steps", "a transaction changes at most %d records, with keys of at most %d bytes in all", maxStepRecords, event.MaxRequestBytes)
	}
	return nil
}

// Result returns the result of the whole transaction.
func (s *StepResults) Result() Result {
	result := s.records.Result(nil)
	result.Reply.Counts = s.counts
	result.Outcome = encode(event.Reply{OK: true, Count: result.Reply.Count, Records: s.records.brief, Counts: s.counts})
	return result
}
