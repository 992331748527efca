package rec

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// An event commits inside the document that it describes. Its writer then unloads it: copies it to
// the outbox, and takes it out of the document. If the writer dies first, the next write to the
// document or [Store.Recover] does that.
const (
	eventsField = "_events"
	// pendingField is present with eventsField, and has a sparse index.
	pendingField = "_pending"
	// sequenceField is the sequence of the document's latest event. A tombstone keeps it.
	sequenceField = "_seq"

	// sharedEventBytes is the most that several events may take in one write of a document.
	sharedEventBytes = 2 << 20
	// documentBytes is MongoDB's limit, less room for receipts.
	documentBytes = 15 << 20
)

var pendingIndex = mongodb.Index{Name: pendingField, Keys: mongodb.Doc(pendingField, 1), Sparse: true}

// carriedEvent is an event inside a document.
type carriedEvent struct {
	ID       string         `bson:"id"`
	Route    string         `bson:"route"`
	Sequence int64          `bson:"seq"`
	Streams  []store.Stream `bson:"streams"`
	Body     string         `bson:"body"`
}

// load is the events that a document holds at one revision.
type load struct {
	key      string
	revision int64
	events   []carriedEvent
}

func (d *document) decodeEvents() error {
	d.sequence, _ = d.raw.Lookup(sequenceField).Int64OK()
	events := d.raw.Lookup(eventsField)
	if events.Data == nil {
		return nil
	}
	if err := operand(events).Unmarshal(&d.events); err != nil {
		return fmt.Errorf("%w: %s: %w", store.ErrUnreadable, eventsField, err)
	}
	return nil
}

func (d document) appendEvents(dst []byte) []byte {
	if d.sequence != 0 {
		dst = bsoncore.AppendInt64Element(dst, sequenceField, d.sequence)
	}
	if len(d.events) == 0 {
		return dst
	}
	kind, data, _ := bson.MarshalValue(d.events) // They hold only strings and numbers.
	dst = bsoncore.AppendValueElement(dst, eventsField, bsoncore.Value{Type: bsoncore.Type(kind), Data: data})
	return bsoncore.AppendBooleanElement(dst, pendingField, true)
}

// addEvent adds the event of a step that changes the document's record to next, and subtracts its size
// from room. It reports false if the event does not fit, so that the step must wait for another write.
func (d *document) addEvent(st *step, next template.Record, now time.Time, room *int) bool {
	c := st.write.Change
	besideRecord := max(documentBytes-next.Size(), sharedEventBytes/2)
	e := st.write.Origin.Event(c, d.record, next, now, min(store.MaxEventBytes, besideRecord))
	d.eventBytes += len(e.Body)
	if len(d.events) > 0 && d.eventBytes > sharedEventBytes {
		return false
	}
	// The clock keeps the sequence rising when a key is used again after its tombstone was swept.
	d.sequence = max(d.sequence+1, now.UnixMicro())
	d.events = append(d.events, carriedEvent{e.ID, e.Route, d.sequence, store.StreamsOf(c.Template), string(e.Body)})
	*room -= len(e.Body)
	return true
}

// unloadRead unloads the events that a round has found in its documents, before it overwrites them.
func (s *Store) unloadRead(ctx context.Context, t *template.Template, groups []*group) error {
	var loads []load
	for _, g := range groups {
		if len(g.old.events) > 0 {
			loads = append(loads, load{g.key, g.old.revision, g.old.events})
		}
	}
	return s.unload(ctx, t, loads)
}

// unloadWritten unloads the events that a round has written.
func (s *Store) unloadWritten(ctx context.Context, t *template.Template, groups []*group) {
	var loads []load
	for _, g := range groups {
		if len(g.planned.events) > 0 && g.steps[0].done {
			loads = append(loads, g.planned)
		}
	}
	_ = s.unload(ctx, t, loads) // The changes stand, and Recover finds what this leaves.
}

// unload moves events from their documents to the outboxes. It need not change the revisions, because
// a write that has read the events unloads them itself and does not write them back.
func (s *Store) unload(ctx context.Context, t *template.Template, loads []load) error {
	if len(loads) == 0 {
		return nil
	}
	if err := s.addToOutboxes(ctx, loads); err != nil {
		return err
	}
	clears := make([]mongo.WriteModel, len(loads))
	for at, l := range loads {
		remove := mongodb.Doc("$unset", bson.D{{Key: eventsField, Value: ""}, {Key: pendingField, Value: ""}})
		clears[at] = mongo.NewUpdateOneModel().SetFilter(atRevision(l.key, l.revision)).SetUpdate(remove)
	}
	defer s.Notify()
	_, _, err := s.collection(t).Write(ctx, clears...)
	return err
}

// watchEvents has Recover look at a collection that may hold events. One that has the index of pending
// events may hold some even if its template no longer asks for them.
func (s *Store) watchEvents(ctx context.Context, t *template.Template, indexes []string) error {
	if !t.Tracked() && !slices.Contains(indexes, pendingField) {
		return nil
	}
	s.watched.Store(t, true)
	return s.collection(t).EnsureIndexes(ctx, pendingIndex)
}

// Recover implements [store.Outbox].
func (s *Store) Recover(ctx context.Context) error {
	for _, t := range s.templates {
		if _, watched := s.watched.Load(t); watched {
			if err := s.unloadAll(ctx, t); err != nil {
				return s.db.Classify(ctx, err)
			}
		}
	}
	return nil
}

// unloadAll unloads every event that the collection's documents still hold.
func (s *Store) unloadAll(ctx context.Context, t *template.Template) error {
	for {
		loads, more, err := s.readPending(ctx, t)
		if err != nil {
			return err
		}
		if err := s.unload(ctx, t, loads); err != nil || !more {
			return err
		}
	}
}

// readPending returns up to loadedBytes of the events in a collection's documents.
func (s *Store) readPending(ctx context.Context, t *template.Template) (loads []load, more bool, err error) {
	size := 0
	how := options.Find().SetProjection(bson.D{{Key: eventsField, Value: 1}, {Key: revisionField, Value: 1}})
	err = s.collection(t).Each(ctx, mongodb.Doc(pendingField, true), how, func(raw bson.Raw) error {
		d := document{raw: bsoncore.Document(raw)}
		if err := d.decodeEvents(); err != nil {
			return err
		}
		revision, _ := raw.Lookup(revisionField).Int64OK()
		loads = append(loads, load{textID(raw), revision, d.events})
		size += len(raw)
		if size > loadedBytes {
			return mongodb.ErrStop
		}
		return nil
	})
	return loads, size > loadedBytes, err
}
