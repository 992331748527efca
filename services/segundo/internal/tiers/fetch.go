package tiers

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// fetchConnections limits the connections of each cool table, because many tables may be open.
const fetchConnections = 4

// Fetcher answers fetches of the cool tier. It opens a table at its first fetch.
type Fetcher struct {
	settings *config.Config
	// inUse is read-locked by each fetch.
	inUse     sync.RWMutex
	templates *template.Set
	tables    sync.Map // by tableKey, to *opening
}

type tableKey struct {
	template *template.Template
	site     string
}

// lazyTable is a cool table that is opened on first use.
type lazyTable struct {
	mu    sync.Mutex
	table *Table
}

// NewFetcher returns a fetcher, which the caller closes.
func NewFetcher(settings *config.Config, templates *template.Set) *Fetcher {
	return &Fetcher{settings: settings, templates: templates}
}

// Reload closes the tables, and serves another set of templates.
func (f *Fetcher) Reload(templates *template.Set) {
	f.inUse.Lock()
	defer f.inUse.Unlock()
	f.templates = templates
	for _, entry := range f.tables.Range {
		if table := entry.(*lazyTable).table; table != nil {
			table.Close()
		}
	}
	f.tables.Clear()
}

// Close ends the connections.
func (f *Fetcher) Close() { f.Reload(nil) }

// Fetch serves a fetch or a bulk.export, under the rules of the live template. If the warehouse
// cannot be reached, the request fails as unavailable, so that it does not hold up other requests.
func (f *Fetcher) Fetch(ctx context.Context, r *event.Request) (event.Reply, error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	t, cause := f.templates.Lookup(r.Template)
	if cause != nil {
		return event.Reply{}, cause
	}
	fetch := *r
	fetch.Op = event.OpFetch
	if r.Op == event.OpBulkExport {
		fetch.Limit = cmp.Or(r.Limit, event.MaxLimit)
	}
	q, cause := t.NewQuery(&fetch)
	if cause != nil {
		return event.Reply{}, cause
	}
	if t == template.Logger {
		return event.Reply{}, t.WhyImmovable()
	}
	var reply event.Reply
	table, err := f.table(ctx, SiteOf(f.settings, r.Tenant), t)
	if err == nil {
		q.Template = table.Template
		reply, err = store.Fetch(ctx, table, q)
	}
	if errors.Is(err, store.ErrUnreachable) || errors.Is(err, store.ErrSetup) {
		return event.Reply{}, event.Errorf(event.CodeUnavailable, "tier", "the cool tier of %s cannot be read: %v", t.Name, err)
	}
	return reply, err
}

func (f *Fetcher) table(ctx context.Context, site Site, t *template.Template) (*Table, error) {
	entry, _ := f.tables.LoadOrStore(tableKey{t, site.Tenant}, &lazyTable{})
	lazy := entry.(*lazyTable)
	lazy.mu.Lock()
	defer lazy.mu.Unlock()
	if lazy.table != nil {
		return lazy.table, nil
	}
	site.coolRel.MaxConnections = fetchConnections
	live, err := site.Live(ctx, t)
	if err != nil {
		return nil, err
	}
	defer live.Close()
	if lazy.table, err = site.Cool(ctx, live, false); err == nil && lazy.table == nil {
		return nil, event.Errorf(event.CodeInvalid, "tier", "%s has no cool records, and cannot be warehoused", t.Name)
	}
	return lazy.table, err
}
