package rec

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// source is what BEDS has learned of an adopted collection. It is zero for any other.
type source struct {
	view bool
	// collated means that it has a default collation.
	collated bool
}

// findAdopted looks at the collections that BEDS does not manage. It changes none of them.
func (s *Store) findAdopted(ctx context.Context) error {
	var faults []error
	sources := map[*template.Template]source{}
	for _, t := range s.adopted {
		found, err := s.db.Describe(ctx, t.Table)
		if err != nil {
			return err
		}
		if found == nil {
			faults = append(faults, fmt.Errorf("the database %s has no collection %q, which the template %s describes", s.db.Name(), t.Table, t.Name))
			continue
		}
		sources[t] = source{view: found.Type == "view", collated: found.Options.Lookup("collation").Type != 0}
	}
	s.sources = sources
	if len(faults) > 0 || !slices.ContainsFunc(s.adopted, (*template.Template).Writable) {
		return errors.Join(faults...)
	}
	return s.receipts.EnsureIndexes(ctx, mongodb.FieldIndex(madeField))
}
