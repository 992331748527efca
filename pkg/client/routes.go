package client

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// describeWait is short because a write must still be accepted when no node is running to answer.
	describeWait = time.Second
	relearnAfter = 5 * time.Second
	// transactions is the entry for transactions in routes.byName. It cannot clash with a template, because
	// template names have no spaces.
	transactions = "a transaction"
)

// routes caches each template's routing keys, as "describe" reported them.
type routes struct {
	byName atomic.Pointer[map[string]keys] // by exact and by lower-case name

	mu       sync.Mutex
	learning chan struct{} // closed when the latest "describe" has ended
	started  time.Time
}

type keys struct {
	read, write string
	// unwritten names the fields that a write must leave out.
	unwritten []string
	dedicated []string
}

func (r *routes) lookup(name string) (k keys, ok bool) {
	if byName := r.byName.Load(); byName != nil {
		if k, ok = (*byName)[name]; !ok {
			k, ok = (*byName)[strings.ToLower(name)]
		}
	}
	return k, ok
}

// route picks a request's key, and a fallback for when that key has no queue. A wrong guess is safe,
// because a node hands a request over to the right key.
func (c *Client) route(ctx context.Context, request *event.Request) (key, fallback string) {
	if key := protocol.Route(request, protocol.Home{}); key != "" {
		return key, ""
	}
	if c.config.RoutingKey != nil {
		key = c.config.RoutingKey(request)
	}
	if key == "" {
		key, fallback = c.learnedRoute(ctx, request)
	}
	// Until its lane exists, a dedicated tenant's write waits with the common pool.
	if common, _, isLane := strings.Cut(key, event.TenantKey("", "")); isLane {
		fallback = common
	}
	return key, fallback
}

// learnedRoute routes by what "describe" has said. For a template that is still unknown, it guesses
// rec and falls back to rel.
func (c *Client) learnedRoute(ctx context.Context, request *event.Request) (key, fallback string) {
	name := request.Template
	if request.Op == event.OpTransaction {
		if request.Tenant == "" {
			return event.KeyRelWrite, event.KeyRecWrite
		}
		name = transactions
	}
	k, known := c.routes.lookup(name)
	if !known && name != "" {
		select {
		case <-c.learnRoutes(request.Tenant):
			k, known = c.routes.lookup(name)
		case <-ctx.Done():
		}
	}
	if known {
		return k.route(request), ""
	}
	rec := keys{read: event.KeyRecRead, write: event.KeyRecWrite}
	rel := keys{read: event.KeyRelRead, write: event.KeyRelWrite}
	return rec.route(request), rel.route(request)
}

// route sends fetch, describe and ping on the read key. "describe" names only two keys, so every
// other op goes on the write key, and that pool hands over what is not its own.
func (k keys) route(request *event.Request) string {
	home := protocol.Home{AnyKey: k.read, ReadKey: k.read, WriteKey: k.write, ObjectKey: k.write, LogKey: k.write, Dedicated: k.dedicated}
	if request.Op == event.OpRequestStatus {
		home.ReadKey = k.write
	}
	return protocol.Route(request, home)
}

// learnRoutes sends "describe" in the background, at most once in relearnAfter. The channel is closed when the
// latest one has ended.
func (c *Client) learnRoutes(tenant string) <-chan struct{} {
	r := &c.routes
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.learning == nil || time.Since(r.started) > relearnAfter {
		done := make(chan struct{})
		r.learning = done
		r.started = time.Now()
		go func() {
			defer close(done)
			ctx, cancel := context.WithTimeout(c.life, describeWait)
			defer cancel()
			_, _ = c.describe(ctx, cmp.Or(tenant, c.config.Tenant)) // Without an answer, route guesses.
		}()
	}
	return r.learning
}

// Describe returns the templates. It asks on both stores' keys, so one store's outage does not matter.
func (c *Client) Describe(ctx context.Context) ([]event.Description, error) {
	return c.describe(ctx, c.config.Tenant)
}

// describe fetches the templates and caches their routes. It also asks on the tenant's lanes, because that
// tenant's node may be the only one running.
func (c *Client) describe(ctx context.Context, tenant string) ([]event.Description, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	asked := []address{{key: event.KeyRecRead, fallback: event.KeyRecWrite}, {key: event.KeyRelRead, fallback: event.KeyRelWrite}}
	if protocol.CheckTenant(tenant) == nil {
		asked = append(asked, address{key: event.TenantKey(event.KeyRecRead, tenant), fallback: event.TenantKey(event.KeyRelRead, tenant)})
	}
	replies := make(chan event.Reply, len(asked))
	for _, to := range asked {
		go func() { replies <- c.one(ctx, event.Request{Op: event.OpDescribe}, to) }()
	}
	var reply event.Reply
	for range asked {
		if reply = <-replies; reply.OK {
			break
		}
	}
	if !reply.OK {
		return nil, reply.Err()
	}
	descriptions := make([]event.Description, len(reply.Records))
	byName := map[string]keys{}
	for at, record := range reply.Records {
		d, err := decode[event.Description](record)
		if err != nil {
			return nil, err
		}
		descriptions[at] = d
		byName[d.Name] = keys{d.ReadKey, d.WriteKey, unwrittenFields(&d), d.Dedicated}
		if d.WriteKey == event.KeyRelWrite {
			byName[transactions] = keys{write: d.WriteKey, dedicated: d.Dedicated}
		}
		byName[strings.ToLower(d.Name)] = byName[d.Name]
	}
	c.routes.byName.Store(&byName)
	return descriptions, nil
}
