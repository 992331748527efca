package rec

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
)

// ownerDelay is how long only the node that put an event in the outbox may send it. That spares subscribers
// most duplicates, with no lock that a dead node could keep.
const ownerDelay = 10 * time.Second

// outboxEntry is an event in a stream's outbox. Its Place sorts by sequence.
type outboxEntry struct {
	Place    string    `bson:"_id"`
	ID       string    `bson:"event"`
	Route    string    `bson:"route"`
	Sequence int64     `bson:"seq"`
	Body     string    `bson:"body"`
	Owner    int64     `bson:"owner"`
	Made     time.Time `bson:"made"`
}

func (s *Store) outbox(stream store.Stream) mongodb.RawCollection {
	return s.db.Raw("beds_outbox_" + string(stream))
}

// addToOutboxes copies events to their outboxes, unless they are there already.
func (s *Store) addToOutboxes(ctx context.Context, loads []load) error {
	now := time.Now()
	for _, stream := range store.Streams {
		var entries []bson.Raw
		for _, l := range loads {
			for _, e := range l.events {
				if !slices.Contains(e.Streams, stream) {
					continue
				}
				// Marshal cannot fail: an entry holds only strings, numbers and a time.
				entry, _ := bson.Marshal(outboxEntry{
					Place: fmt.Sprintf("%019d:%s", e.Sequence, e.ID),
					ID:    e.ID, Route: e.Route, Sequence: e.Sequence, Body: e.Body,
					Owner: s.opened.UnixNano(), Made: now,
				})
				entries = append(entries, entry)
			}
		}
		if _, err := s.outbox(stream).Insert(ctx, entries...); err != nil {
			return err
		}
	}
	return nil
}

// Relay implements [store.Outbox]. It sends this store's events, and those that their owners have left
// too long. An event that is older than this store is sent at once, since it may be this node's own from
// before a restart or a reload.
func (s *Store) Relay(ctx context.Context, stream store.Stream, send func([]store.Event) int) error {
	abandoned := time.Now().Add(-ownerDelay)
	if abandoned.Before(s.opened) {
		abandoned = s.opened
	}
	mine := anyOf(mongodb.Doc("owner", s.opened.UnixNano()), on(madeField, "$lte", abandoned))
	var events []store.Event
	var places []string
	size := 0
	err := s.outbox(stream).Each(ctx, mine, options.Find().SetSort(mongodb.Doc(idField, 1)).SetLimit(store.RelayEvents), func(raw bson.Raw) error {
		var e outboxEntry
		if err := bson.Unmarshal(raw, &e); err != nil {
			return err
		}
		events = append(events, store.Event{ID: e.ID, Route: e.Route, Sequence: e.Sequence, Body: []byte(e.Body)})
		places = append(places, e.Place)
		size += len(e.Body)
		if size >= store.RelayBytes {
			return mongodb.ErrStop
		}
		return nil
	})
	if err != nil || len(events) == 0 {
		return s.db.Classify(ctx, err)
	}
	if confirmed := send(events); confirmed > 0 {
		_, err = s.outbox(stream).Delete(ctx, byID(places[:confirmed]))
	}
	return s.db.Classify(ctx, err)
}

// Backlog implements [store.Outbox].
func (s *Store) Backlog(ctx context.Context, stream store.Stream) (int64, error) {
	count, err := s.outbox(stream).EstimatedCount(ctx)
	return count, s.db.Classify(ctx, err)
}
