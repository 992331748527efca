package gateway

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"sync"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

// localActor is the actor id of every caller on a gateway without keys.
const localActor = "local"

var (
	everything = config.Scope{"*"}
	localOnly  = web.Local{
		Rule:        "without API keys the gateway serves only programs on its own machine",
		ForMachines: "add a key under [appserver.keys]", ForPages: "see appserver.allowed_origins",
	}
)

// caller is the holder of an API key or a login token or, without keys, any program on this machine.
type caller struct {
	actor                 *event.Actor
	templates, operations config.Scope
	// tenant is set if the caller is pinned to one.
	tenant    string
	rateLimit int
	keyless   bool

	// An API key has these.
	digest  [sha256.Size]byte
	openAPI func() ([]byte, error)
	// A login has this.
	proof token.Proof
}

func (c *caller) isUser() bool { return c.actor.Source == event.SourceLogin }

type callers struct {
	keyed []*caller
	local *caller // nil when there are keys
}

func newCallers(settings config.AppServer, templates *template.Set, log zerolog.Logger) (*callers, error) {
	documented := func(c *caller) *caller {
		c.openAPI = sync.OnceValues(func() ([]byte, error) { return renderOpenAPI(templates, c) })
		return c
	}
	if len(settings.Keys) == 0 {
		actor := &event.Actor{ID: localActor, Source: event.SourceKey}
		return &callers{local: documented(&caller{actor: actor, templates: everything, operations: everything, keyless: true})}, nil
	}
	known := &callers{}
	for name, key := range settings.Keys {
		if key.Key == "" {
			return nil, fmt.Errorf("appserver.keys.%s.key is not set", name)
		}
		for _, scoped := range key.Templates {
			if _, err := templates.Lookup(scoped); err != nil && scoped != "*" && template.Elsewhere(scoped) == nil {
				log.Warn().Str("api_key", name).Msg("an API key's scope names an unknown template: " + err.Message)
			}
		}
		c := &caller{
			actor:     &event.Actor{ID: name, Roles: key.Roles, Source: event.SourceKey},
			templates: key.Templates, operations: key.Operations, tenant: key.Tenant, rateLimit: key.RateLimit, digest: sha256.Sum256([]byte(key.Key)),
		}
		if c.rateLimit == 0 {
			c.rateLimit = settings.RateLimits.Key
		}
		known.keyed = append(known.keyed, documented(c))
	}
	return known, nil
}

// identify returns the caller. It rejects unknown credentials: treating one as absent would give full access
// on a gateway with no keys.
func (c *call) identify() (*caller, *problem) {
	credential, given := web.Bearer(c.r)
	if c.r.Header["Authorization"] == nil && c.callers.local != nil {
		return c.callers.local, nil
	}
	if !given {
		return nil, problemf(event.CodeUnauthenticated, "", "send an API key or a login token as Authorization: Bearer <token>")
	}
	if proof, isLogin := token.Login.Read(credential); isLogin {
		return c.identifyUser(proof)
	}
	// Compare digests, which all have one length, and compare every one. Then timing reveals nothing about the
	// keys.
	digest := sha256.Sum256([]byte(credential))
	var found *caller
	for _, candidate := range c.callers.keyed {
		if subtle.ConstantTimeCompare(digest[:], candidate.digest[:]) == 1 {
			found = candidate
		}
	}
	if found == nil {
		return nil, problemf(event.CodeUnauthenticated, "", "the API key or login token is not known")
	}
	return found, nil
}

// identifyUser verifies a login token. Each failure counts against the rate limit of the caller's address,
// because every new token costs tercero a read.
func (c *call) identifyUser(proof token.Proof) (*caller, *problem) {
	if !c.logins.knows(proof) {
		if p := c.charge(c.anonymous(), 0); p != nil {
			return nil, p
		}
	}
	user, cause := c.logins.verify(c.r.Context(), proof)
	if cause != nil && cause.Code == event.CodeUnauthenticated {
		if p := c.charge(c.anonymous(), 1); p != nil {
			return nil, p
		}
	}
	return user, problemOf(cause)
}

// anonymous is the caller of a route that needs no credential.
func (c *call) anonymous() *caller {
	return &caller{actor: &event.Actor{ID: c.proxies.Origin(c.r), Source: event.SourceAnonymous}, rateLimit: c.options.Config.RateLimits.Anonymous}
}
