package appserver

import (
	"context"
	"errors"

	"github.com/beds-go/beds/internal/template"
)

// sites has the snapshots of the common pools, and of each dedicated tenant that the node serves.
type sites []*snapshots

// reload switches every site to a new set of templates, or none if any fails. It checks the set against every
// store before any store creates a table or an index for it.
func (all sites) reload(ctx context.Context, templates *template.Set) (err error) {
	next := map[*snapshots]*snapshot{}
	for _, ss := range all {
		snap, failure := ss.open(templates)
		err = errors.Join(err, failure)
		if failure != nil {
			break
		}
		next[ss] = snap
		for _, kind := range ss.kinds {
			err = errors.Join(err, ss.check(ctx, kind, snap))
		}
	}
	for _, snap := range next {
		for _, s := range snap.stores {
			if err == nil {
				err = s.Probe(ctx)
			}
		}
	}
	for ss, snap := range next {
		if err != nil {
			snap.close()
		} else {
			ss.closing.Go(ss.current.Swap(snap).close)
		}
	}
	return err
}
