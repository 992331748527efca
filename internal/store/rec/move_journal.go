package rec

import (
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
)

const (
	movesCollection = "beds_moves"
	// journalLife is how long a journal is kept. No job stays unsettled for nearly that long.
	journalLife = 365 * 24 * time.Hour
)

// journal records how far a step on an adopted collection has come, since its documents can carry no mark.
// The step takes its keys in byte order, and goes on only while no successor has closed the journal.
type journal struct {
	Step   string    `bson:"_id"`
	Made   time.Time `bson:"made"`
	Closed bool      `bson:"closed"`
	// The step has written the keys before Next, or all if it is Done, except for those in Left.
	// Begun means that it may also have written Next.
	Next  string   `bson:"next"`
	Begun bool     `bson:"begun"`
	Done  bool     `bson:"done"`
	Left  []string `bson:"left"`
}

func (j journal) written(keys []string) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !j.Done && key >= j.Next || slices.Contains(j.Left, key) })
}

func (j journal) inFlight() []string {
	if j.Done || !j.Begun {
		return nil
	}
	return []string{j.Next}
}

func (s *Store) journals() mongodb.Collection[journal] {
	return mongodb.NewCollection[journal](s.db, movesCollection)
}

// openJournal must come before a step's first write. It fails if a successor has closed the journal.
func (s *Store) openJournal(ctx context.Context, j *journal) error {
	j.Made = time.Now()
	taken, err := s.journals().Insert(ctx, *j)
	if len(taken) > 0 {
		return store.ErrSettled
	}
	return err
}

func (s *Store) advanceJournal(ctx context.Context, j journal) error {
	open := bson.D{{Key: idField, Value: j.Step}, {Key: "closed", Value: false}}
	matched, err := s.journals().Write(ctx, mongo.NewReplaceOneModel().SetFilter(open).SetReplacement(j))
	if err == nil && matched == 0 {
		return store.ErrSettled
	}
	return err
}

// closeJournal rules out the rest of a step, or all of one that has not begun.
func (s *Store) closeJournal(ctx context.Context, step store.Step) (closed journal, _ error) {
	journals := s.journals()
	this := mongodb.Doc(idField, step.Name)
	_, err := journals.Insert(ctx, journal{Step: step.Name, Made: time.Now(), Closed: true})
	if err == nil {
		_, err = journals.Write(ctx, mongo.NewUpdateOneModel().SetFilter(this).SetUpdate(mongodb.Doc("$set", mongodb.Doc("closed", true))))
	}
	if err == nil {
		err = journals.Each(ctx, this, options.Find(), func(j journal) { closed = j })
	}
	return closed, err
}
