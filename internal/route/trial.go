package route

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/route/selector"
	"github.com/beds-go/beds/pkg/event"
)

// Try reports what the route would do with a sample, and sends nothing. An error means that the sample is invalid.
func (r *Route) Try(sample Sample, now time.Time) (Trial, *event.Error) {
	m, cause := r.messageOf(sample)
	if cause != nil {
		return Trial{}, cause
	}
	trial := Trial{Verdict: Unmatched}
	for _, to := range r.Destinations {
		trial.Destinations = append(trial.Destinations, TrialDestination{Name: to.Name, Target: to.Target()})
	}
	if r.Source.Queue == "" && !slices.ContainsFunc(r.Source.Keys, func(pattern string) bool { return matches(pattern, m.Key) }) {
		return trial, nil
	}
	o := r.Evaluate(m, now)
	trial.Verdict = o.Verdict
	trial.Error = o.Error
	for _, c := range o.Copies {
		shown := &Sample{Key: r.Destinations[c.Destination].Key, ID: c.ID, Text: string(c.Body)}
		shown.Headers, _ = json.Marshal(c.Headers) // They are texts, finite numbers and flags.
		if body, err := rawjson.Check(c.Body); err == nil {
			shown.Body = body
			shown.Text = ""
		}
		to := &trial.Destinations[c.Destination]
		to.Takes = true
		to.Message = shown
		to.Rewritten = c.ContentType != ""
		to.Due = c.Due.UTC()
	}
	return trial, nil
}

// messageOf builds a message from a sample. A sample with no key gets the source's, if there is only one.
func (r *Route) messageOf(sample Sample) (Message, *event.Error) {
	m := Message{Key: sample.Key, ID: sample.ID, Body: sample.Body, Headers: map[string]any{}}
	if sample.Text != "" {
		m.Body = []byte(sample.Text)
		if sample.Body != nil {
			return m, badSample("text", "give the message's body or its text, not both")
		}
	}
	switch keys := r.Source.Keys; {
	case len(m.Key) > maxHeaderNameBytes:
		return m, badSample("key", "a routing key is at most %d bytes", maxHeaderNameBytes)
	case m.Key != "":
	case len(keys) == 0:
		m.Key = event.KeyQueuePrefix + r.Source.Queue
	case len(keys) == 1 && dottedForm.MatchString(keys[0]):
		m.Key = keys[0]
	default:
		return m, badSample("key", "the message needs a key, since the route takes several: %v", keys)
	}
	kind := rawjson.KindOf(sample.Headers)
	if kind != rawjson.Object && kind != rawjson.Null {
		return m, badSample("headers", "headers must be an object, not %s", kind)
	}
	if kind == rawjson.Null {
		return m, nil
	}
	for name, text := range rawjson.Members(sample.Headers) {
		value, err := selector.Decode(text)
		if err == nil {
			m.Headers[string(name)], _, err = selector.ToHeader(value)
		}
		if err != nil {
			return m, badSample("headers", "the header %.64q %v", name, err)
		}
	}
	return m, nil
}

func badSample(member, format string, args ...any) *event.Error {
	return event.Errorf(event.CodeInvalid, "args.message."+member, format, args...)
}
