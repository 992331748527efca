package deadletters

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/redact"
	"github.com/beds-go/beds/pkg/event"
)

const (
	keptFailures   = 50
	maxReasonBytes = 2000
	// maxRounds is how many times a batch is tried when other admins change the same letters.
	maxRounds = 20
)

// arrival is a delivery of a dead-letter queue.
type arrival struct {
	bus.Death
	id, key, sum string
	data         []byte
	about        about
	failure      failure
	// stamped is true if the stamp identifies this failure, so that a stored failure with the same stamp
	// is a duplicate.
	stamped bool
	// anonymous is true if the message has no request id, so that only its bytes distinguish it from
	// another.
	anonymous bool
}

func arrivalsOf(key string, deliveries []*bus.Delivery) (arrivals []*arrival) {
	stamps := map[string]bool{}
	for _, delivery := range deliveries {
		a := newArrival(key, delivery.Death(), delivery.Body())
		// A failure that a node reports has a unique stamp. RabbitMQ records times in whole seconds, so
		// two of its failures in one batch may share a stamp.
		byNode := a.Attempts[len(a.Attempts)-1].Code != bus.CodeBroker
		a.stamped = byNode || a.Redelivered && !stamps[a.failure.Stamp]
		stamps[a.failure.Stamp] = true
		arrivals = append(arrivals, a)
	}
	return arrivals
}

func newArrival(key string, death bus.Death, data []byte) *arrival {
	// A message that RabbitMQ itself dead-lettered has not been redacted by any node.
	data = redact.Body(data, key, death.Type)
	a := &arrival{Death: death, key: key, data: data, sum: sumOf(data), about: describe(key, death.Envelope, data)}
	last := death.Attempts[len(death.Attempts)-1]
	a.failure = failure{Stamp: digest(16, last.At.Format(time.RFC3339Nano), last.Node, a.sum, death.MessageID), Nonce: ids.New()}
	for _, attempt := range death.Attempts {
		if attempt.At.IsZero() || attempt.At.Year() < 1970 || attempt.At.Year() > 9998 {
			attempt.At = time.Now().UTC()
		}
		attempt.Node = clip.Short(attempt.Node)
		attempt.Queue = clip.Short(attempt.Queue)
		attempt.Field = clip.Short(attempt.Field)
		attempt.Code = event.Code(clip.Short(string(attempt.Code)))
		attempt.Reason = clip.Within(attempt.Reason, maxReasonBytes)
		a.failure.Attempts = append(a.failure.Attempts, attempt)
	}
	// A route's copies of one message share a queue, and differ only in where they are going.
	target, _ := death.Headers[bus.HeaderRouteTo].(string)
	a.id = digest(letterIDLength, key+target, a.about.RequestID, a.sum)
	a.anonymous = a.about.RequestID == ""
	if a.anonymous {
		a.id = digest(letterIDLength, key, a.failure.Stamp)
	}
	if len(a.ReplayOf) != letterIDLength || strings.Trim(a.ReplayOf, "0123456789abcdef") != "" {
		a.ReplayOf = ""
	}
	return a
}

// file adds each arrival to its letter, and returns once all are stored. After losing a race with another
// admin, it reads the letters again and retries.
func (svc *Service) file(ctx context.Context, arrivals []*arrival) error {
	for range maxRounds {
		var wanted []string
		for _, a := range arrivals {
			wanted = append(wanted, a.id)
			if a.ReplayOf != "" {
				wanted = append(wanted, a.ReplayOf)
			}
		}
		letters, err := svc.byID(ctx, wanted, allFields)
		if err != nil {
			return err
		}
		f := filing{letters: letters, read: map[string]int64{}}
		if arrivals = slices.DeleteFunc(arrivals, f.add); len(arrivals) == 0 {
			return nil
		}
		if done, err := svc.write(ctx, &f); done || err != nil {
			return err
		}
	}
	return errors.New("other admins kept changing the same dead letters")
}

// filing holds the changes of one round of file.
type filing struct {
	letters map[string]*letter
	// read has the stored revision of each letter that changes; 0 is a new one.
	read   map[string]int64
	pieces []piece
}

// add records an arrival in its letter, in memory. If the letter has it already, add changes nothing and
// returns true.
func (f *filing) add(a *arrival) (stored bool) {
	l := f.letters[a.id]
	// The requests of a replayed bundle come back one by one, each as a letter of its own.
	if parent := f.letters[a.ReplayOf]; parent != nil && (a.about.Bundle || !parent.Standing.About.Bundle) {
		l = parent
	}
	if l != nil && slices.ContainsFunc(l.Standing.Failures, a.is) {
		return true
	}
	if l != nil && a.anonymous && l.ID == a.id {
		a.id = digest(letterIDLength, a.id, a.failure.Nonce)
		l = nil
	}
	first := a.failure.Attempts[0]
	last := a.failure.Attempts[len(a.failure.Attempts)-1]
	if l == nil {
		l = &letter{ID: a.id, First: first.At, Order: first.At.UTC().Format("20060102150405.000000") + a.id}
		f.letters[l.ID] = l
	}
	s := &l.Standing
	if _, changed := f.read[l.ID]; !changed {
		f.read[l.ID] = s.Revision
	}
	s.Revision++
	if s.Body.Sum != a.sum || s.State == dlq.Discarded {
		f.pieces = append(f.pieces, l.setBody(a.data, a.sum)...)
	}
	s.FailureCount++
	if s.FailureCount == 1 {
		l.Original = s.Body
	}
	a.failure.Number = s.FailureCount
	s.Failures = append(s.Failures, a.failure)
	if len(s.Failures) > keptFailures {
		s.Failures = slices.Delete(s.Failures, 1, 2)
	}
	s.State = dlq.Dead
	s.Touched = time.Now()
	s.Key = a.key
	s.Envelope = seal(a.Envelope)
	s.About = a.about
	s.Code = last.Code
	s.Field = last.Field
	s.Reason = last.Reason
	s.Last = last.At
	s.regroup()
	return false
}

// is reports whether a stored failure is this arrival.
func (a *arrival) is(f failure) bool {
	return f.Nonce == a.failure.Nonce || a.stamped && f.Stamp == a.failure.Stamp
}

// write stores a round's changes. done is false if another admin changed one of the letters first.
func (svc *Service) write(ctx context.Context, f *filing) (done bool, err error) {
	if err := svc.storePieces(ctx, f.pieces); err != nil {
		return false, err
	}
	var fresh []letter
	var updates []mongo.WriteModel
	for id, revision := range f.read {
		if revision == 0 {
			fresh = append(fresh, *f.letters[id])
		} else {
			updates = append(updates, update(f.letters[id], revision))
		}
	}
	taken, err := svc.letters.Insert(ctx, fresh...)
	if err != nil {
		return false, err
	}
	matched, err := svc.letters.Write(ctx, updates...)
	return len(taken) == 0 && matched == len(updates), err
}

// update returns the write that stores a letter, provided that the stored one is still at the given
// revision.
func update(l *letter, revision int64) mongo.WriteModel {
	return mongo.NewUpdateOneModel().SetFilter(and(among("_id", []string{l.ID}), "revision", revision)).SetUpdate(bson.M{"$set": l.row()})
}
