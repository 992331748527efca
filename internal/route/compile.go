package route

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/base/duration"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/route/selector"
	"github.com/beds-go/beds/pkg/event"
)

const (
	defaultWorkers = 1
	maxWorkers     = 256
	defaultWindow  = 256
	maxWindow      = 10_000
	defaultHops    = 10
	maxHops        = 1000

	maxDefinitionBytes = 32 << 10
	// maxDelay also bounds how far ahead a due time may be.
	maxDelay = 10 * 365 * 24 * time.Hour
)

// Route is a definition that has been checked and compiled. It is safe for concurrent use.
type Route struct {
	// Definition has its defaults filled in.
	Definition
	selectors []programs
}

// programs are one destination's compiled expressions. One that is not given is nil.
type programs struct{ state, when, body, headers, due *selector.Program }

// Fault is an error in one member of a definition, like "destinations[0].when".
type Fault struct {
	Member string
	Err    error
}

func (f *Fault) Error() string { return f.Member + " " + f.Err.Error() }

// Refusal converts the fault to a reply's error, whose field is prefix followed by the member.
func (f *Fault) Refusal(prefix string) *event.Error {
	code := event.CodeInvalid
	if errors.Is(f.Err, selector.ErrTooLarge) {
		code = event.CodeTooLarge
	}
	return event.Errorf(code, prefix+f.Member, "%v", f)
}

func faultf(member, format string, args ...any) *Fault {
	return &Fault{member, fmt.Errorf(format, args...)}
}

// Compile validates a definition on its own, fills in its defaults and compiles its expressions.
// The checks that involve other routes are in CheckAmong.
func Compile(d Definition) (*Route, *Fault) {
	if text, _ := json.Marshal(d); len(text) > maxDefinitionBytes { // It holds only strings and numbers.
		return nil, faultf("destinations", "make the route %w: %d bytes as JSON, and the limit is %d", selector.ErrTooLarge, len(text), maxDefinitionBytes)
	}
	d.Workers = cmp.Or(d.Workers, defaultWorkers)
	d.Window = cmp.Or(d.Window, defaultWindow)
	d.MaxHops = cmp.Or(d.MaxHops, defaultHops)
	d.NoRoute = cmp.Or(d.NoRoute, "keep")
	d.Destinations = slices.Clone(d.Destinations)
	if fault := cmp.Or(d.checkSettings(), d.Source.check()); fault != nil {
		return nil, fault
	}
	r := &Route{Definition: d, selectors: make([]programs, len(d.Destinations))}
	uses := map[string]int{}
	for at := range r.Destinations {
		to := &r.Destinations[at]
		fault := cmp.Or(to.check(), r.selectors[at].compile(to))
		name := cmp.Or(to.Name, to.Target().String())
		uses[name]++
		if uses[name] > 1 && to.Name != "" {
			fault = faultf("name", "is already used by an earlier destination")
		} else if uses[name] > 1 {
			name += "#" + strconv.Itoa(uses[name])
		}
		to.Name = name
		if fault != nil {
			return nil, &Fault{destinationMember(at, fault.Member), fault.Err}
		}
	}
	return r, nil
}

func destinationMember(at int, member string) string {
	return fmt.Sprintf("destinations[%d].%s", at, member)
}

func (d *Definition) checkSettings() *Fault {
	switch {
	case !nameForm.MatchString(d.Name):
		return faultf("name", "must be %s", nameRule)
	case len(d.Destinations) == 0:
		return faultf("destinations", "needs at least one")
	case d.Workers < 1 || d.Workers > maxWorkers:
		return faultf("workers", "must be from 1 to %d", maxWorkers)
	case d.Window < 1 || d.Window > maxWindow:
		return faultf("window", "must be from 1 to %d", maxWindow)
	case d.MaxHops < 1 || d.MaxHops > maxHops:
		return faultf("max_hops", "must be from 1 to %d", maxHops)
	case d.NoRoute != "keep" && d.NoRoute != "drop":
		return faultf("no_route", `must be "keep" or "drop"`)
	}
	return nil
}

func (s Source) check() *Fault {
	if (s.Queue == "") == (len(s.Keys) == 0) {
		return faultf("source", "needs queue or keys, and not both")
	}
	if err := checkQueue(s.Queue); s.Queue != "" && err != nil {
		return &Fault{"source.queue", err}
	}
	for at, pattern := range s.Keys {
		if err := checkPattern(pattern); err != nil {
			return &Fault{fmt.Sprintf("source.keys[%d]", at), err}
		}
	}
	return nil
}

func (d *Destination) check() *Fault {
	if member, err := d.Target().Check(); err != nil {
		return &Fault{member, err}
	}
	requests := d.Target().IsRequest()
	switch {
	case d.Name != "" && !nameForm.MatchString(d.Name):
		return faultf("name", "must be %s", nameRule)
	case d.Delay < 0 || d.Delay.Std() > maxDelay:
		return faultf("delay", "must be from 0 to %s", duration.Duration(maxDelay))
	case d.Delay != 0 && d.Due != "":
		return faultf("due", "cannot be given with delay")
	case !d.Actor.IsZero() && !requests:
		return faultf("actor", "is only for a key that takes requests")
	case !d.Actor.IsZero() && (d.Actor.ID == "" || len(d.Actor.ID) > event.MaxIDBytes):
		return faultf("actor.id", "must be 1 to %d bytes", event.MaxIDBytes)
	case slices.ContainsFunc(d.Actor.Roles, func(role string) bool { return !nameForm.MatchString(role) }):
		return faultf("actor.roles", "must each be %s", nameRule)
	case d.Tenant != "" && !requests:
		return faultf("tenant", "is only for a key that takes requests")
	case d.Tenant != "" && !nameForm.MatchString(d.Tenant):
		return faultf("tenant", "must be %s", nameRule)
	}
	return nil
}

func (p *programs) compile(d *Destination) *Fault {
	for _, part := range []struct {
		member, source string
		gives          selector.Result
		program        **selector.Program
	}{
		{"state", d.State, selector.Map, &p.state},
		{"when", d.When, selector.Boolean, &p.when},
		{"body", d.Body, selector.Anything, &p.body},
		{"headers", d.Headers, selector.Map, &p.headers},
		{"due", d.Due, selector.Anything, &p.due},
	} {
		if part.source == "" {
			continue
		}
		var err error
		if *part.program, err = selector.Compile(part.source, part.gives); err != nil {
			return &Fault{part.member, err}
		}
	}
	return nil
}

// CheckAmong checks a definition against the other routes, and the remotes that are configured.
func (d *Definition) CheckAmong(others []Definition, remotes []string) *Fault {
	for _, other := range others {
		if d.Source.Queue != "" && other.Source.Queue == d.Source.Queue && other.Name != d.Name {
			return faultf("source.queue", "is the source of the route %s too, and each would get only some of its messages; add destinations to that route", other.Name)
		}
	}
	for at, to := range d.Destinations {
		if to.Remote != "" && !slices.Contains(remotes, to.Remote) {
			return faultf(destinationMember(at, "remote"), "names no [remotes.%s] in the configuration%s", to.Remote, suggest.Hint(to.Remote, remotes))
		}
	}
	return nil
}
