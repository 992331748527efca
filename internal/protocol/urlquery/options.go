package urlquery

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

// options are the reserved parameters. Any other name is a filter.
var options = map[string]func(r *event.Request, value string) error{
	"select": setSelect,
	"order":  setOrder,
	"limit": func(r *event.Request, value string) (err error) {
		r.Limit, err = parseCount(value)
		return err
	},
	"max_affected": func(r *event.Request, value string) (err error) {
		r.MaxAffected, err = parseCount(value)
		return err
	},
	"cursor": func(r *event.Request, value string) error {
		if strings.Contains(value, ".") {
			return errors.New("is not one that a fetch returned")
		}
		r.Cursor = value
		return nil
	},
	"deleted": func(r *event.Request, value string) error {
		if value != "include" && value != "only" {
			return errors.New("must be include or only")
		}
		r.Deleted = value
		return nil
	},
	"tier": func(r *event.Request, value string) error {
		if r.Tier = event.Tier(value); r.Tier != event.TierLive && r.Tier != event.TierCool {
			return errors.New("must be live or cool")
		}
		return nil
	},
	"replica": func(r *event.Request, value string) error {
		if value != "true" && value != "false" {
			return errors.New("must be true or false")
		}
		r.Replica = value == "true"
		return nil
	},
}

func setSelect(r *event.Request, value string) (err error) {
	if value == "*" {
		r.Select = nil
		return nil
	}
	r.Select, err = splitNames(value)
	return err
}

func setOrder(r *event.Request, value string) (err error) {
	if r.Order, err = splitNames(value); err != nil {
		return err
	}
	for at, term := range r.Order {
		term, nullsFirst := strings.CutSuffix(term, ".nullsfirst")
		term, nullsLast := strings.CutSuffix(term, ".nullslast")
		path, descending := strings.CutSuffix(term, ".desc")
		if !descending {
			path = strings.TrimSuffix(term, ".asc")
		}
		switch {
		case path == "" || path[0] == '-' && path != term:
			return errors.New("takes fields like total or total.desc")
		case descending:
			path = "-" + path
		}
		if descending = path[0] == '-'; nullsFirst && descending || nullsLast && !descending {
			return errors.New("cannot move nulls: they come first when ascending and last when descending")
		}
		r.Order[at] = path
	}
	return nil
}

func splitNames(value string) ([]string, error) {
	names := strings.Split(value, ",")
	for at, name := range names {
		if names[at] = strings.TrimSpace(name); names[at] == "" {
			return nil, errors.New("has an empty field name")
		}
	}
	return names, nil
}

// parseCount caps a number that overflows, so that it is refused as too large and not as malformed.
func parseCount(value string) (int, error) {
	count, err := strconv.ParseUint(value, 10, 31)
	if errors.Is(err, strconv.ErrRange) {
		return math.MaxInt32, nil
	}
	if err != nil || count == 0 {
		return 0, errors.New("must be an integer, at least 1")
	}
	return int(count), nil
}

// Reserved reports whether a parameter of this name is an option. A field of such a name is
// filtered inside a group: and=(limit.gt.5).
func Reserved(name string) bool { return options[name] != nil }
