package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/suggest"
)

// report gathers what is wrong with a configuration, each fault with its place.
type report struct {
	*Config
	errs []error
}

func (r *report) err() error { return errors.Join(r.errs...) }

// fail records an error as "file:line: key message". If nothing set the key, the error names the place
// where its table was set.
func (r *report) fail(key, format string, args ...any) {
	err := fmt.Errorf("%s %w", shown(key), fmt.Errorf(format, args...))
	for at := key; strings.Contains(at, "."); at = at[:strings.LastIndex(at, ".")] {
		if origin := r.origins[at]; origin != nil {
			err = origin.Errorf("%w", err)
			break
		}
	}
	r.errs = append(r.errs, err)
}

func (r *report) missing(key string) {
	r.fail(key, "is not set; give it in the configuration or as %s", shown(variableFor(key)))
}

func (r *report) oneOf(key, value string, allowed ...string) {
	if !slices.Contains(allowed, value) {
		r.fail(key, "must be one of %s%s", strings.Join(allowed, ", "), suggest.Hint(value, allowed))
	}
}

func (r *report) matches(key, value string, form *regexp.Regexp, rule string) {
	if !form.MatchString(value) {
		r.fail(key, "must be %s", rule)
	}
}

func atLeast[T ~int | ~int64](r *report, key string, value, low T) {
	if value < low {
		r.fail(key, "must be at least %v", low)
	}
}

func between[T ~int | ~int64](r *report, key string, value, low, high T) {
	if value < low || value > high {
		r.fail(key, "must be from %v to %v", low, high)
	}
}

// shown escapes a name's control characters, so that it is safe to print on a terminal.
func shown(name string) string {
	quoted := strconv.Quote(name)
	return quoted[1 : len(quoted)-1]
}
