package template

import (
	"cmp"

	"github.com/beds-go/beds/pkg/event"
)

const (
	defaultMaxAffected = 1000
	// affectedLimit keeps the keys of a write by filter within one receipt and one reply.
	affectedLimit = 10_000
)

// Change is a write request that has passed every check that needs no stored data.
type Change struct {
	Template *Template
	Op       event.Op
	// Key is empty for a write by filter, and for a create that leaves the key to the store.
	Key string
	// Where selects exactly the records that the op acts on, soft deletes considered.
	Where       *Filter
	MaxAffected int
	Select      Selection

	scope accessScope
	// ownerImplied means that the request gives no owner, so BEDS fills it in.
	ownerImplied bool
	ifVersion    *int64
	values       Record
	uses         []use
	// pending means that earlier steps of a transaction have yet to supply values. Such a change is
	// only checked, and never applied.
	pending bool
	// stamps is not nil for an imported row. It is empty, or has the fields that BEDS would set.
	stamps Record
}

// pendingKey stands for a key that an earlier step will supply. No request can give it.
const pendingKey = "\x00"

// use is what a change does to one field.
type use uint8

const (
	unnamed use = iota
	assigned
	implied // an object that is present because one of its sub-fields is named
	increased
)

// NewChange checks a write, upsert, update, delete or restore.
func (t *Template) NewChange(r *event.Request) (*Change, *event.Error) {
	return t.newChange(r, nil, false)
}

// newChange is NewChange for a step of a transaction. Earlier steps will supply the fields in later,
// and the key if keyLater is set, so those count as given.
func (t *Template) newChange(r *event.Request, later []*Field, keyLater bool) (*Change, *event.Error) {
	scope, err := t.scopeOf(r, r.Op)
	if err != nil {
		return nil, err
	}
	if err := CheckMembers(r); err != nil {
		return nil, err
	}
	if err := t.WhyReadOnly(); err != nil {
		return nil, err
	}
	if r.IfVersion != nil && t.Version == nil {
		return nil, invalid("if_version", "%s has no version to test; name one with version_column in its template", t.Name)
	}
	c := &Change{
		Template: t, Op: r.Op, scope: scope, ifVersion: r.IfVersion, MaxAffected: min(cmp.Or(r.MaxAffected, defaultMaxAffected), affectedLimit),
		values: t.NewRecord(), uses: make([]use, len(t.Fields)),
	}
	if c.Select, err = t.selection(r.Select); err != nil {
		return nil, err
	}
	if c.Key, err = t.parseKey(r.Key); err != nil {
		return nil, err
	}
	if err = c.markPending(later, keyLater); err != nil {
		return nil, err
	}
	if err = c.readValues(r, len(later)); err != nil {
		return nil, err
	}
	if t.Adopted {
		if err = c.settleKey(); err != nil {
			return nil, err
		}
	}
	if err = c.readTarget(r); err == nil && scope.writeOnly {
		err = c.hideUnreadableFields(r)
	}
	if err != nil {
		return nil, err
	}
	c.SetID(c.Key)
	return c, nil
}

// markPending marks the fields, and perhaps the key, that earlier steps will supply as given.
func (c *Change) markPending(fields []*Field, key bool) (err *event.Error) {
	c.pending = key || len(fields) > 0
	if key {
		c.Key = pendingKey
	}
	for _, f := range fields {
		if f.Keyed && c.Op == event.OpUpdate {
			return invalid(f.Path, "%s is part of the key, and a key cannot change", f.Path)
		}
		if f == c.Template.Key && c.Op != event.OpUpdate {
			c.Key = pendingKey
		} else if err = cmp.Or(c.checkWritable(f), c.name(f, assigned, Value{Present: true})); err != nil {
			return err
		}
	}
	return nil
}

func (c *Change) checkWritable(f *Field) *event.Error {
	switch {
	case f.ReadOnly && f.Adopted:
		return invalid(f.Path, "%s is set by the server and cannot be written", f.Path)
	case f.ReadOnly, f == c.Template.Version && c.Op != event.OpWrite:
		return invalid(f.Path, "%s is set by BEDS and cannot be written", f.Path)
	}
	return nil
}

// Names reports whether the change gives the field a value, or adds to it.
func (c *Change) Names(f *Field) bool { return c.uses[f.Index] != unnamed }

// Increases reports whether the change adds to the field.
func (c *Change) Increases(f *Field) bool { return c.uses[f.Index] == increased }

// readTarget checks that the request says which records to change, and sets Where if it has no key.
func (c *Change) readTarget(r *event.Request) *event.Error {
	t := c.Template
	switch {
	case c.Op == event.OpRestore && t.Adopted:
		return invalid("op", "%s deletes for good, so nothing can be restored", t.Name)
	case c.Op == event.OpRestore && t.Deleted == nil:
		return invalid("op", "%s deletes for good, so nothing can be restored; set soft_delete = true in its template", t.Name)
	case c.Op == event.OpWrite || c.Key != "":
		return nil
	case c.Op == event.OpUpsert:
		return invalid("key", "upsert needs a key")
	case r.IfVersion != nil:
		return invalid("if_version", "if_version guards one record, so it needs a key")
	}
	where, err := t.parseWhere(r.Where)
	if err != nil {
		return err
	}
	if where == nil {
		return invalid("where", "%s needs a key or a where that is not empty", c.Op)
	}
	t.scopeIDs(where, c.scope.tenant)
	c.Where = all(c.scope.filter, where, t.deletedFilter(c.Op == event.OpRestore))
	return nil
}
