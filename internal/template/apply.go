package template

import (
	"slices"
	"time"

	"github.com/beds-go/beds/pkg/event"
)

// Apply returns the record as it is after the change, or nil if the change removes it. old is the
// record that is stored under key, or nil if there is none. Apply never modifies old.
func (c *Change) Apply(key string, old Record, now time.Time) (Record, *event.Error) {
	t := c.Template
	if err := c.admit(key, old); err != nil {
		return nil, err
	}
	var next Record
	var err *event.Error
	switch c.Op {
	case event.OpWrite, event.OpUpsert:
		next = c.replace(old)
	case event.OpUpdate:
		if next, err = c.merge(old); err != nil {
			return nil, err
		}
	case event.OpDelete, event.OpRestore:
		if t.Deleted == nil {
			return nil, nil // A hard delete. NewChange refuses a restore on such a template.
		}
		next = slices.Clone(old)
	default:
		return nil, invalid("op", "%q is not an op that changes a record", c.Op)
	}
	if err = c.keepOwner(old, next); err != nil {
		return nil, err
	}
	if !t.Adopted {
		c.stamp(next, key, old, now)
	} else if err = c.stampAdopted(next, old); err != nil {
		return nil, err
	}
	if c.stamps != nil {
		c.finishImport(old, next)
	}
	if old != nil {
		for _, f := range t.Fields {
			if f.Immutable && !next[f.Index].Equal(old[f.Index]) {
				return nil, invalid(f.Path, "%s is immutable", f.Path)
			}
		}
	}
	if t.Adopted {
		// The size is not checked: an adopted row may be over the limit already, and callers can fetch
		// it a few fields at a time.
		return next, nil
	}
	return next, t.checkSize(next)
}

// admit checks that the op may act on the record as it is.
func (c *Change) admit(key string, old Record) *event.Error {
	t := c.Template
	deleted := old != nil && t.SoftDeleted(old)
	switch {
	case old != nil && !c.scope.filter.Matches(old):
		return c.outOfScope(key)
	case c.Op == event.OpWrite && deleted:
		return event.Errorf(event.CodeConflict, "key", "%s has a soft-deleted record %s; restore or upsert it", t.Name, t.ShowKey(key))
	case c.Op == event.OpWrite && old != nil:
		return t.taken(key)
	case c.Op == event.OpRestore && !deleted:
		return t.notDeleted(key)
	case (c.Op == event.OpUpdate || c.Op == event.OpDelete) && (old == nil || deleted):
		return t.NotFound(key)
	case c.ifVersion == nil:
		return nil
	case old == nil:
		return event.Errorf(event.CodeVersionMismatch, "if_version", "%s has no record %s to be at version %d", t.Name, t.ShowKey(key), *c.ifVersion)
	case !old[t.Version.Index].Equal(t.Version.whole(*c.ifVersion)):
		return event.Errorf(event.CodeVersionMismatch, "if_version", "%s record %s is at version %s, not %d",
			t.Name, t.ShowKey(key), t.Version.AppendJSON(nil, old[t.Version.Index]), *c.ifVersion)
	}
	return nil
}

// replace returns the change's whole record. An immutable field that it leaves out is kept.
func (c *Change) replace(old Record) Record {
	next := slices.Clone(c.values)
	if old == nil {
		return next
	}
	for _, f := range c.Template.Fields {
		if f.Immutable && c.uses[f.Index] == unnamed && (f.Parent == nil || next[f.Parent.Index].Present) {
			next[f.Index] = old[f.Index]
		}
	}
	return next
}

// merge returns old with the named fields changed. If that creates an object which was null, its
// other sub-fields get their defaults, as in a new record.
func (c *Change) merge(old Record) (Record, *event.Error) {
	next := slices.Clone(old)
	for _, f := range c.Template.Fields {
		at := f.Index
		switch {
		case f.Parent != nil && !next[f.Parent.Index].Present:
			next[at] = Value{}
		case c.uses[at] == increased:
			sum, err := f.add(old[at], c.values[at])
			if err != nil {
				return nil, invalid(f.Path, "after inc, %s %v", f.Path, err)
			}
			next[at] = sum
		case c.uses[at] != unnamed:
			next[at] = c.values[at]
		case f.Parent != nil && !old[f.Parent.Index].Present:
			next[at] = f.Default
			if f.Required && !f.Default.Present {
				return nil, missing(f)
			}
		}
	}
	return next, nil
}

// stamp sets the key, the version and the times of a managed record. The updated time never goes
// back, even if the clock does.
func (c *Change) stamp(next Record, key string, old Record, now time.Time) {
	t := c.Template
	version := int64(1)
	created := now.UnixMilli()
	updated := created
	if old != nil {
		version = old[t.Version.Index].Int + 1
		created = old[t.Created.Index].Int
		updated = max(updated, old[t.Updated.Index].Int)
	}
	next[t.Key.Index] = TextValue(key)
	next[t.Version.Index] = IntValue(version)
	next[t.Created.Index] = IntValue(created)
	next[t.Updated.Index] = IntValue(updated)
	if c.Op == event.OpDelete {
		next[t.Deleted.Index] = IntValue(updated)
	} else if t.Deleted != nil {
		next[t.Deleted.Index] = Value{}
	}
}

// stampAdopted keeps an adopted record's read-only fields, and adds 1 to its version. It leaves the
// version alone if the server sets it, or if the change is a create that gives one.
func (c *Change) stampAdopted(next, old Record) *event.Error {
	for _, f := range c.Template.Fields {
		if f.ReadOnly && old != nil {
			next[f.Index] = old[f.Index]
		}
	}
	f := c.Template.Version
	if f == nil || f.ReadOnly || c.Names(f) {
		return nil
	}
	var before Value
	if old != nil {
		before = old[f.Index]
	}
	after, err := f.add(before, f.whole(1))
	if err != nil {
		return invalid(f.Path, "the next %s %v", f.Path, err)
	}
	next[f.Index] = after
	return nil
}

// NotFound is the error for a key that has no record.
func (t *Template) NotFound(key string) *event.Error {
	return event.Errorf(event.CodeNotFound, "key", "%s has no record %s", t.Name, t.ShowKey(key))
}

func (t *Template) notDeleted(key string) *event.Error {
	return event.Errorf(event.CodeNotFound, "key", "%s has no deleted record %s", t.Name, t.ShowKey(key))
}

func (t *Template) taken(key string) *event.Error {
	return event.Errorf(event.CodeConflict, "key", "%s already has a record %s", t.Name, t.ShowKey(key))
}

// TooManyMatches is the error for a write by filter that matches more than it may change.
func (c *Change) TooManyMatches() *event.Error {
	advice := "narrow it or raise max_affected"
	if c.MaxAffected == affectedLimit {
		advice = "one request changes no more than that, so narrow it"
	}
	return event.Errorf(event.CodeTooLarge, "max_affected", "where matches more than %d records and nothing was changed; %s", c.MaxAffected, advice)
}

// CheckMatches refuses a write by filter whose keys are too many, or too long for one receipt.
func (c *Change) CheckMatches(keys []string) *event.Error {
	if len(keys) > c.MaxAffected {
		return c.TooManyMatches()
	}
	size := 0
	for _, key := range keys {
		size += len(key)
		for _, f := range c.Template.Keys {
			size += len(f.Name) + len(`"":,`)
		}
	}
	if size > event.MaxRequestBytes {
		return event.Errorf(event.CodeTooLarge, "where", "the keys that where matches take over %d bytes, and nothing was changed; narrow it", event.MaxRequestBytes)
	}
	return nil
}

// MovesUniqueValue reports whether going from old to next takes or frees a place in a unique index.
func (t *Template) MovesUniqueValue(old, next Record) bool {
	for _, index := range t.Indexes {
		for _, sort := range index.Sorts {
			if at := sort.Field.Index; index.Unique && (old == nil || next == nil || !old[at].Equal(next[at])) {
				return true
			}
		}
	}
	return false
}
