package appserver

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/services/appserver/internal/relay"
)

// snapshot is a set of templates, and the stores that were opened for it.
type snapshot struct {
	// templates is this snapshot's own view of the set, because a template may agree with its table in one
	// database and not in another.
	templates *template.Set
	stores    map[template.Store]store.Store
	// inUse is read-locked by each batch. close takes the write lock, and never releases it.
	inUse sync.RWMutex
	// reviewing runs one review at a time, so that an older result cannot overwrite a newer one.
	reviewing sync.Mutex
}

func (snap *snapshot) close() {
	snap.inUse.Lock()
	for _, s := range snap.stores {
		s.Close()
	}
}

// snapshots holds the snapshot that new batches use. A batch finishes on the snapshot that it started with.
type snapshots struct {
	node    *node.Node
	tenant  string // "" for the common pools
	kinds   []template.Store
	current atomic.Pointer[snapshot]
	closing sync.WaitGroup
	relays  map[template.Store]*relay.Relay
}

func (ss *snapshots) open(templates *template.Set) (*snapshot, error) {
	snap := &snapshot{templates: templates.View(), stores: map[template.Store]store.Store{}}
	for _, kind := range ss.kinds {
		s, err := ss.openStore(kind, templates.In(kind))
		if err != nil {
			snap.close()
			return nil, err
		}
		s.OnEvents(ss.relays[kind].Wake)
		snap.stores[kind] = s
	}
	return snap, nil
}

func (ss *snapshots) openStore(kind template.Store, templates []*template.Template) (store.Store, error) {
	recSettings, relSettings, _ := ss.node.Config.ForTenant(ss.tenant)
	if kind == template.Rec {
		return rec.Open(recSettings, templates)
	}
	return rel.Open(relSettings, templates, func(err error) {
		ss.node.Log.Warn().Err(err).Msg("the replica failed; the primary reads in its place for a while")
	})
}

// check compares templates with the tables that exist, and creates none.
func (ss *snapshots) check(ctx context.Context, kind template.Store, snap *snapshot) (faults error) {
	var adopted []*template.Template
	for _, t := range snap.templates.In(kind) {
		if !t.Managed {
			adopted = append(adopted, t)
			continue
		}
		why, err := store.Disagreement(ctx, snap.stores[kind], t)
		if err != nil {
			return err
		}
		if why != "" {
			faults = errors.Join(faults, errors.New(why))
		}
	}
	if faults != nil || len(adopted) == 0 {
		return faults
	}
	s, err := ss.openStore(kind, adopted)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Probe(ctx)
}

func (ss *snapshots) close() {
	ss.current.Load().close()
	ss.closing.Wait()
}

// acquire returns the current snapshot, with inUse read-locked. If the lock fails, the snapshot has just been
// replaced, so it tries the new one.
func (ss *snapshots) acquire() *snapshot {
	for {
		if snap := ss.current.Load(); snap.inUse.TryRLock() {
			return snap
		}
	}
}

// with runs work on a store of the current snapshot.
func (ss *snapshots) with(kind template.Store, work func(store.Store) error) error {
	snap := ss.acquire()
	defer snap.inUse.RUnlock()
	return work(snap.stores[kind])
}
