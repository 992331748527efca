package chaos

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/beds-go/beds/pkg/event"
)

// A counter is a record whose integers are read as hexadecimal digits. Each inc adds one to a digit
// of its own, so the record shows how many times every single request was applied.
const (
	tallyColumns    = 8
	digitsPerColumn = 15
	digitBits       = 4
	counterDigits   = tallyColumns * digitsPerColumn
)

// kind says where a request's effect is to be found.
type kind string

const (
	create      kind = "create" // a record whose origin is the request's id
	inc         kind = "inc"    // a digit of the counter key
	incByFilter kind = "inc by filter"
	conditional kind = "conditional update" // an inc with if_version
	remove      kind = "delete"             // the absence of the record key, which nothing else deletes
	invalid     kind = "invalid create"
	logEvent    kind = "log" // an event whose message is the request's id
)

// answer is what a caller learnt from sending a request once.
type answer string

const (
	applied      answer = "applied"
	noMatch      answer = "no match"
	refused      answer = "refused"
	accepted     answer = "accepted"
	deadLettered answer = "dead-lettered"
	notAccepted  answer = "not accepted"
	unknown      answer = "unknown"
)

func answerOf(reply event.Reply, oneWay bool) answer {
	switch {
	case reply.OK && oneWay:
		return accepted
	case reply.OK && reply.Count == 0:
		return noMatch
	case reply.OK:
		return applied
	}
	switch reply.Error.Code {
	case event.CodeUnavailable:
		return notAccepted
	case event.CodeTimeout:
		return unknown
	case event.CodeDeadLettered:
		return deadLettered
	}
	return refused
}

// entry is one request, however often it is sent. The ledger's lock guards its answers.
type entry struct {
	request event.Request // its Template names the store
	kind    kind
	key     string
	digit   int

	answers []answer
	errors  []string
}

func (e *entry) heard(answers ...answer) bool {
	return slices.ContainsFunc(e.answers, func(a answer) bool { return slices.Contains(answers, a) })
}

// open reports whether the caller still cannot tell if the request was accepted.
func (e *entry) open() bool {
	return e.heard(unknown) && !e.heard(applied, noMatch, refused, accepted, deadLettered)
}

func (e *entry) String() string {
	return fmt.Sprintf("%s %s %s (answers %q, errors %q)", e.request.Template, e.kind, e.request.ID, e.answers, e.errors)
}

// ledger is all that callers asked and were told.
type ledger struct {
	mu      sync.Mutex
	entries []*entry
	// freshlyApplied counts, by store, the replies that show it at work.
	freshlyApplied map[string]int
	// breaches are the broken promises that a caller can see for itself.
	breaches  []string
	calls     int
	worstLate time.Duration
}

func (l *ledger) add(entries ...*entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = append(l.entries, entries...)
}

func (l *ledger) note(e *entry, reply event.Reply, oneWay bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := answerOf(reply, oneWay)
	e.answers = append(e.answers, a)
	if reply.Error != nil {
		e.errors = append(e.errors, reply.Error.Error())
	}
	if a == applied && !reply.Replayed {
		l.freshlyApplied[e.request.Template]++
	}
}

// deadlineSlack allows for a busy machine. It is far less than any wait that a fault could cause.
const deadlineSlack = 2 * time.Second

func (l *ledger) noteCall(deadline time.Time) {
	late := time.Since(deadline)
	if late > deadlineSlack {
		l.breach("a call ended %s after its deadline", late)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.calls, l.worstLate = l.calls+1, max(l.worstLate, late)
}

func (l *ledger) breach(format string, arguments ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.breaches = append(l.breaches, fmt.Sprintf(format, arguments...))
}

func (l *ledger) progress(store string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.freshlyApplied[store]
}

func (l *ledger) where(keep func(*entry) bool) []*entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.entries), func(e *entry) bool { return !keep(e) })
}

func (l *ledger) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	kinds, answers, repeated := map[string]int{}, map[answer]int{}, 0
	for _, e := range l.entries {
		kinds[e.request.Template+" "+string(e.kind)]++
		for _, a := range e.answers {
			answers[a]++
		}
		if len(e.answers) > 1 {
			repeated++
		}
	}
	return strings.ReplaceAll(fmt.Sprintf("%d requests, %d of them sent more than once, in %d calls; the latest call ended %s after its deadline\nrequests: %v\nanswers: %v",
		len(l.entries), repeated, l.calls, l.worstLate.Round(time.Millisecond), kinds, answers), "map[", "[")
}
