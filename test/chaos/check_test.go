package chaos

import (
	"fmt"
	"slices"
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

// The ways in which evidence can contradict the ledger.
const (
	doubled     = "applied more than once"
	lost        = "lost"
	notAbsent   = "refused, yet applied"
	unanswered  = "never answered"
	unexplained = "dead without a reason"
	wronglyDead = "dead, though not accepted"
	stray       = "asked for by nobody"
	misjudged   = "wrongly refused"
)

// check returns every promise that was broken. The callers must have stopped, and the queues be empty.
func check(l *ledger, e evidence) (violations []string) {
	violations = slices.Clone(l.breaches)
	report := func(what string, subject any) { violations = append(violations, fmt.Sprintf("%s: %v", what, subject)) }

	known, deletes := map[name]bool{}, map[name]*entry{}
	for _, entry := range l.entries {
		known[entry.name()] = true
		if entry.kind == remove {
			deletes[name{entry.request.Template, entry.key}] = entry
		}
	}
	winners := map[string]*entry{}
	for _, entry := range l.entries {
		times := e.timesApplied(entry)
		if _, deleted := deletes[entry.name()]; deleted && times == 0 {
			// It had been seen. Whether it should be gone is the delete's question.
			times = 1
		}
		if what := judge(entry, times, e.letters[entry.name()]); what != "" {
			report(what, fmt.Sprintf("%v, applied %d times, dead letters %v", entry, times, e.letters[entry.name()]))
		}
		if entry.kind == conditional && times > 0 {
			guard := fmt.Sprint(entry.request.Template, " ", entry.key, " at version ", *entry.request.IfVersion)
			if winners[guard] != nil {
				report("two updates passed one guard", fmt.Sprint(guard, ": ", winners[guard], " and ", entry))
			}
			winners[guard] = entry
		}
	}

	for n := range e.origins {
		if !known[n] {
			report(stray, n)
		}
	}
	for n, letters := range e.letters {
		if !known[n] {
			report(stray, letters)
		}
	}
	for n, r := range e.rows {
		changes := 0
		for at := range counterDigits {
			changes += r.digit(at)
		}
		if r.version != int64(1+changes) {
			report("a wrong version", fmt.Sprintf("%v is at version %d after %d changes", n, r.version, changes))
		}
	}
	return violations
}

func (e *entry) name() name { return name{e.request.Template, e.request.ID} }

func (e evidence) timesApplied(entry *entry) int {
	r, exists := e.rows[name{entry.request.Template, entry.key}]
	switch entry.kind {
	case inc, incByFilter, conditional:
		return r.digit(entry.digit)
	case remove:
		if exists {
			return 0
		}
		return 1
	case create, invalid, logEvent:
		// These are counted by the records that name them as their origin.
	}
	return e.origins[entry.name()]
}

// judge names the promise that a request's fate breaks, if any.
func judge(e *entry, times int, letters []letter) string {
	// A refusal that nobody waited for is told in a dead letter.
	wasRefused := e.heard(refused) || slices.ContainsFunc(letters, func(l letter) bool { return l.code != string(event.CodeInternal) })
	turnedAway := !e.heard(applied, noMatch, refused, accepted, deadLettered, unknown)
	switch {
	case times > 1:
		return doubled
	case times == 1 && (wasRefused || turnedAway || e.heard(noMatch) || e.kind == invalid):
		return notAbsent
	case times == 0 && e.heard(applied),
		times == 0 && e.heard(accepted) && len(letters) == 0,
		e.heard(deadLettered) && len(letters) == 0:
		return lost
	case wasRefused && !mayBeRefused(e, letters):
		return misjudged
	case turnedAway && len(letters) > 0:
		return wronglyDead
	case slices.ContainsFunc(letters, func(l letter) bool { return l.code == "" || l.reason == "" }):
		return unexplained
	case e.open():
		return unanswered
	}
	return ""
}

// mayBeRefused keeps a node that refuses everything from passing.
func mayBeRefused(e *entry, letters []letter) bool {
	told := strings.Join(e.errors, " ") + fmt.Sprint(letters)
	says := func(code event.Code) bool { return strings.Contains(told, string(code)) }
	switch e.kind {
	case invalid:
		return says(event.CodeInvalid)
	case inc:
		return says(event.CodeNotFound)
	case conditional:
		return says(event.CodeNotFound) || says(event.CodeVersionMismatch)
	case create, incByFilter, remove, logEvent:
		// These are never refused.
	}
	return false
}
