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

	// sharedEventBytes is where a document's events stop sharing one write.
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

// track adds the event of a step that changes the document's record to next, and takes its size
// from room. It reports false if the step must wait for another write.
func (d *document) track(st *step, next template.Record, now time.Time, room *int) bool {
	c := st.write.Change
	e := st.write.Origin.Event(c, d.record, next, now, min(store.MaxEventBytes, max(documentBytes-next.Size(), sharedEventBytes/2)))
	if d.eventBytes += len(e.Body); len(d.events) > 0 && d.eventBytes > sharedEventBytes {
		return false
	}
	// The clock matters only once a tombstone has been swept, which is long after its delete.
	d.sequence = max(d.sequence+1, now.UnixMicro())
	d.events = append(d.events, carriedEvent{e.ID, e.Route, d.sequence, store.StreamsOf(c.Template), string(e.Body)})
	*room -= len(e.Body)
	return true
}

// unloadRead comes before a round's writes, which would overwrite the events that it has read.
func (s *Store) unloadRead(ctx context.Context, t *template.Template, groups []*group) error {
	var loads []load
	for _, g := range groups {
		if len(g.old.events) > 0 {
			loads = append(loads, load{g.key, g.old.revision, g.old.events})
		}
	}
	return s.unload(ctx, t, loads)
}

// unloadWritten comes after them.
func (s *Store) unloadWritten(ctx context.Context, t *template.Template, groups []*group) {
	var loads []load
	for _, g := range groups {
		if len(g.planned.events) > 0 && g.steps[0].done {
			loads = append(loads, g.planned)
		}
	}
	_ = s.unload(ctx, t, loads) // The changes stand, and Recover finds what this leaves.
}

// unload leaves the revisions as they are: a write that has read the events unloads them too.
func (s *Store) unload(ctx context.Context, t *template.Template, loads []load) error {
	if len(loads) == 0 {
		return nil
	}
	if err := s.post(ctx, loads); err != nil {
		return err
	}
	clears := make([]mongo.WriteModel, len(loads))
	for at, l := range loads {
		clears[at] = mongo.NewUpdateOneModel().SetFilter(append(mongodb.Doc(idField, l.key), mongodb.Doc(revisionField, l.revision)...)).
			SetUpdate(mongodb.Doc("$unset", append(mongodb.Doc(eventsField, ""), mongodb.Doc(pendingField, "")...)))
	}
	defer s.Notify()
	_, _, err := s.collection(t).Write(ctx, clears...)
	return err
}

// watchEvents notes a collection that may hold events, also from when its template had a flag.
func (s *Store) watchEvents(ctx context.Context, t *template.Template, indexes []string) error {
	if !t.Tracked() && !slices.Contains(indexes, pendingField) {
		return nil
	}
	s.eventful.Store(t, true)
	return s.collection(t).EnsureIndexes(ctx, pendingIndex)
}

// Recover implements [store.Outbox].
func (s *Store) Recover(ctx context.Context) error {
	for _, t := range s.templates {
		if _, watched := s.eventful.Load(t); watched {
			if err := s.unloadAll(ctx, t); err != nil {
				return s.db.Classify(ctx, err)
			}
		}
	}
	return nil
}

func (s *Store) unloadAll(ctx context.Context, t *template.Template) error {
	for {
		var loads []load
		size := 0
		o := options.Find().SetProjection(append(mongodb.Doc(eventsField, 1), mongodb.Doc(revisionField, 1)...))
		err := s.collection(t).Each(ctx, mongodb.Doc(pendingField, true), o, func(raw bson.Raw) error {
			d := document{raw: bsoncore.Document(raw)}
			err := d.decodeEvents()
			key, _ := raw.Lookup(idField).StringValueOK()
			revision, _ := raw.Lookup(revisionField).Int64OK()
			if loads, size = append(loads, load{key, revision, d.events}), size+len(raw); err == nil && size > loadedBytes {
				return mongodb.ErrStop
			}
			return err
		})
		if err == nil {
			err = s.unload(ctx, t, loads)
		}
		if err != nil || size <= loadedBytes {
			return err
		}
	}
}
