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
	// templates is its own view of the set, since a table may agree in one database and not in another.
	templates *template.Set
	stores    map[template.Store]store.Store
	// inUse is read-locked by each batch, and locked for good when the edition is closed.
	inUse sync.RWMutex
	// reviewing keeps an older look at the tables from overwriting a newer.
	reviewing sync.Mutex
}

func (e *snapshot) close() {
	e.inUse.Lock()
	for _, s := range e.stores {
		s.Close()
	}
}

// snapshots holds the edition that new batches get. A batch ends on the one that it began with.
type snapshots struct {
	node    *node.Node
	tenant  string // "" for the common pools
	kinds   []template.Store
	current atomic.Pointer[snapshot]
	closing sync.WaitGroup
	relays  map[template.Store]*relay.Relay
}

func (es *snapshots) open(templates *template.Set) (*snapshot, error) {
	e := &snapshot{templates: templates.View(), stores: map[template.Store]store.Store{}}
	for _, kind := range es.kinds {
		s, err := es.openStore(kind, templates.In(kind))
		if err != nil {
			e.close()
			return nil, err
		}
		s.OnEvents(es.relays[kind].Wake)
		e.stores[kind] = s
	}
	return e, nil
}

func (es *snapshots) openStore(kind template.Store, templates []*template.Template) (store.Store, error) {
	recSettings, relSettings, _ := es.node.Config.ForTenant(es.tenant)
	if kind == template.Rec {
		return rec.Open(recSettings, templates)
	}
	return rel.Open(relSettings, templates, func(err error) {
		es.node.Log.Warn().Err(err).Msg("the replica failed; the primary reads in its place for a while")
	})
}

// check compares templates with the tables that exist, and creates none.
func (es *snapshots) check(ctx context.Context, kind template.Store, e *snapshot) (faults error) {
	var adopted []*template.Template
	for _, t := range e.templates.In(kind) {
		if !t.Managed {
			adopted = append(adopted, t)
			continue
		}
		why, err := store.Disagreement(ctx, e.stores[kind], t)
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
	s, err := es.openStore(kind, adopted)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Probe(ctx)
}

func (es *snapshots) close() {
	es.current.Load().close()
	es.closing.Wait()
}

// acquire returns the current edition, read-locked. One that cannot be locked has just been replaced.
func (es *snapshots) acquire() *snapshot {
	for {
		if e := es.current.Load(); e.inUse.TryRLock() {
			return e
		}
	}
}

// with runs work on a store of the current edition.
func (es *snapshots) with(kind template.Store, work func(store.Store) error) error {
	e := es.acquire()
	defer e.inUse.RUnlock()
	return work(e.stores[kind])
}
