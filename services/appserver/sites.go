package appserver

import (
	"context"
	"errors"

	"github.com/beds-go/beds/internal/template"
)

// sites are the editions of the common pools and of each dedicated tenant that the node serves.
type sites []*snapshots

// adopt checks the set against every store before any of them creates a table or an index for it.
func (all sites) adopt(ctx context.Context, templates *template.Set) (err error) {
	next := map[*snapshots]*snapshot{}
	for _, es := range all {
		e, failure := es.open(templates)
		if err = errors.Join(err, failure); failure != nil {
			break
		}
		next[es] = e
		for _, kind := range es.kinds {
			err = errors.Join(err, es.check(ctx, kind, e))
		}
	}
	for _, e := range next {
		for _, s := range e.stores {
			if err == nil {
				err = s.Probe(ctx)
			}
		}
	}
	for es, e := range next {
		if err != nil {
			e.close()
		} else {
			es.closing.Go(es.current.Swap(e).close)
		}
	}
	return err
}
