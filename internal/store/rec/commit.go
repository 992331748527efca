package rec

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// writeGroups is part 4 of a round. A step that it does not finish joins the next round.
func (s *Store) writeGroups(ctx context.Context, t *template.Template, groups []*group, now time.Time) error {
	var inserting, replacing []*group
	var inserts []bson.Raw
	var replacements []mongo.WriteModel
	room := loadedBytes
	for _, g := range groups {
		next := g.plan(t, now, &room)
		switch {
		case len(g.steps) == 0:
		case g.old.raw == nil:
			inserting = append(inserting, g)
			inserts = append(inserts, next)
		default:
			replacing = append(replacing, g)
			replacements = append(replacements, mongo.NewReplaceOneModel().SetFilter(atRevision(g.key, g.old.revision)).SetReplacement(next))
		}
	}
	// Replacements go first: they may free a unique value that an insert takes.
	if len(replacing) > 0 {
		matched, duplicates, err := s.collection(t).Write(ctx, replacements...)
		if err != nil {
			return err
		}
		// The server says only how many matched. If not all did, the next round's read says which.
		s.conclude(ctx, t, replacing, duplicates, matched+len(duplicates) == len(replacing))
	}
	duplicates, err := s.collection(t).Insert(ctx, inserts...)
	if err == nil {
		s.conclude(ctx, t, inserting, duplicates, true)
	}
	return err
}

// plan applies as many of the group's steps as can share one write, and returns the document that
// results. It removes the other steps from the group. room is how many more bytes of replies and events
// the round may hold.
func (g *group) plan(t *template.Template, now time.Time, room *int) bson.Raw {
	next := document{record: g.old.record, revision: newRevision(), sequence: g.old.sequence}
	// carried has the fields that the template does not know. They go when the record is deleted.
	carried := g.old.raw
	movedUnique := false
	taken := 0
	for _, st := range g.steps {
		cannotShare := taken > 0 && (st.alone || g.steps[0].alone)
		if *room < 0 || cannotShare {
			break
		}
		record, result := st.apply(g.old.revision, next.record, now)
		// A unique index must see each value that the record takes, or a conflict would go unnoticed.
		movesUnique := (record != nil || next.record != nil) && t.MovesUniqueValue(next.record, record)
		if movesUnique && movedUnique {
			break
		}
		if t.Tracked() && result.Reply.Count > 0 {
			fits := next.addEvent(st, record, now, room)
			if !fits {
				break
			}
		}
		if record == nil {
			carried = nil
		}
		st.tried = next.revision
		st.result = result
		next.record = record
		next.last = append(next.last, newOutcome(st.name, st.write.Fingerprint, result.Outcome, next.revision, now))
		movedUnique = movedUnique || movesUnique
		taken++
		for _, text := range result.Reply.Records {
			*room -= len(text)
		}
	}
	// A step that is taken is about to be written. One that is put off has a claim that is no longer
	// new, so another copy may run before its next round.
	for _, st := range g.steps {
		st.mayHaveRun = true
	}
	g.steps = g.steps[:taken]
	if taken == 0 {
		return nil
	}
	g.next = next.record
	g.planned = load{g.key, next.revision, next.events}
	return next.encode(t, g.key, carried, now)
}

// apply returns the record that the step leaves, and its result.
func (st *step) apply(revision int64, old template.Record, now time.Time) (template.Record, store.Result) {
	c := st.write.Change
	if st.refusal != nil && (st.refusedAt == revision || st.settling) {
		return old, store.Refusal(st.refusal)
	}
	if c.Where != nil && (old == nil || !c.Where.Matches(old)) {
		return old, (&store.ResultBuilder{Change: c}).Result(nil)
	}
	next, refusal := c.Apply(st.key, old, now)
	if refusal != nil {
		return old, store.Refusal(refusal)
	}
	return next, store.Changed(c, old, next)
}

// conclude finishes the steps of the groups that are known to have been written. othersWritten means that
// every group was written that a unique index did not refuse.
func (s *Store) conclude(ctx context.Context, t *template.Template, groups []*group, duplicates mongodb.Duplicates, othersWritten bool) {
	for at, g := range groups {
		complaint, refused := duplicates[at]
		for _, st := range g.steps {
			switch {
			case !refused && othersWritten:
				st.write.Result = st.result
				st.done = true
			case !refused || !g.read:
				// The next round reads the document, and so learns what happened.
			case len(g.steps) == 1:
				st.refusal = store.Duplicate(t, s.collidingIndex(ctx, t, g, complaint))
				st.refusedAt = g.old.revision
				st.alone = true
			default:
				st.alone = true
			}
		}
	}
}

// collidingIndex finds the unique index that refused a write, since FerretDB does not name it. If it was
// the index of _id, it returns nil. The document has then changed, so the refusal will not hold.
func (s *Store) collidingIndex(ctx context.Context, t *template.Template, g *group, complaint string) *template.Index {
	if index := store.NamedIndex(t, complaint); index != nil || g.next == nil {
		return index
	}
	for _, index := range t.Indexes {
		if !index.Unique {
			continue
		}
		same := &template.Filter{Op: template.And}
		for _, sort := range index.Sorts {
			same.Parts = append(same.Parts, &template.Filter{Op: template.In, Field: sort.Field, Values: []template.Value{g.next[sort.Field.Index]}})
		}
		found := false
		// An error here costs only the index's name.
		_ = s.eachMatch(ctx, t, same, options.Find().SetProjection(projection(t, nil)), func(document bson.Raw) error {
			found = found || textID(document) != g.key
			return nil
		})
		if found {
			return &index
		}
	}
	return nil
}
