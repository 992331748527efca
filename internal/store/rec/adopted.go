package rec

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// prepareAll also finds the collections that BEDS does not manage. It changes none of them.
func (s *Store) prepareAll(ctx context.Context) error {
	if err := s.prepare(ctx); err != nil || len(s.adopted) == 0 {
		return err
	}
	return s.db.SetupError(ctx, s.findAdopted(ctx))
}

func (s *Store) findAdopted(ctx context.Context) error {
	var faults []error
	s.collations = map[*template.Template]*options.Collation{}
	for _, t := range s.adopted {
		found, err := s.db.Describe(ctx, t.Table)
		switch {
		case err != nil:
			return err
		case found == nil:
			faults = append(faults, fmt.Errorf("the database %s has no collection %q, which the template %s describes", s.db.Name(), t.Table, t.Name))
		case found.Options.Lookup("collation").Type != 0:
			s.collations[t] = &options.Collation{Locale: "simple"}
		}
	}
	if len(faults) > 0 || !slices.ContainsFunc(s.adopted, (*template.Template).Writable) {
		return errors.Join(faults...)
	}
	return s.receipts.EnsureIndexes(ctx, mongodb.FieldIndex(madeField))
}

// adoptedNull tests for null in documents that may hold it, where BEDS's own leave the field out.
func adoptedNull(f *template.Field, negated bool) bson.D {
	path := f.StoredPath(".")
	tests := bson.A{mongodb.Doc(path, mongodb.Doc("$exists", false)), mongodb.Doc(path, mongodb.Doc("$type", "null"))}
	if negated {
		return mongodb.Doc("$nor", tests)
	}
	return mongodb.Doc("$or", tests)
}
