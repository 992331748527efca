package rel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// prepareAll creates the missing managed tables, and then reads the DBA's tables and procedures from the
// catalog, without changing them. It refuses a template that would misread or round their values.
func (s *Store) prepareAll(ctx context.Context) error {
	if err := s.prepare(ctx); err != nil {
		return err
	}
	var differences []error
	for _, t := range s.templates {
		faults, err := s.checkTemplate(ctx, t)
		if err != nil && faultOf(err) != otherFault {
			return s.primary.unusable(err)
		}
		differences = append(differences, err)
		if len(faults) > 0 {
			differences = append(differences, fmt.Errorf("the template %s differs from the database: %s; mend it, or see what `beds template adopt` now proposes", t.Name, strings.Join(faults, "; ")))
		}
	}
	if err := errors.Join(differences...); err != nil {
		return fmt.Errorf("%s %w: %w", s.primary.name, store.ErrSetup, err)
	}
	return nil
}

func (s *Store) checkTemplate(ctx context.Context, t *template.Template) (faults []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout+s.lockWait)
	defer cancel()
	if t.Adopted && t.Table != "" {
		stored, err := catalog.ReadTable(ctx, s.primary.DB, t.Table)
		if err != nil {
			return nil, err
		}
		faults = s.tables[t].learn(stored)
	}
	for _, p := range t.Procedures {
		stored, err := catalog.ReadProcedure(ctx, s.primary.DB, p.Routine)
		if err != nil {
			return nil, err
		}
		s.procedures[p] = stored
		faults = append(faults, procedureFaults(p, stored)...)
	}
	return faults, nil
}

// learn stores what the catalog says of the table, and returns how the template differs from it.
func (tb *table) learn(stored *catalog.Table) (faults []string) {
	t := tb.template
	if stored == nil || len(stored.Columns) == 0 {
		return []string{"there is no table or working view " + tb.name + " that this account can see"}
	}
	tb.adopted.Table = stored
	for _, f := range t.Fields {
		c := stored.Column(f.Column)
		if c == nil {
			faults = append(faults, tb.name+" has no column "+quote(f.Column))
			continue
		}
		tb.adopted.columns[f.Index] = c
		faults = append(faults, columnFaults(f, c)...)
		if f.Keyed && c.Nullable && !stored.View {
			faults = append(faults, f.Name+" is in the key, but its column can be null")
		}
	}
	withinKey := func(unique catalog.Constraint) bool {
		return !slices.ContainsFunc(unique.Columns, func(name string) bool { f := tb.fieldOf(name); return f == nil || !f.Keyed })
	}
	if len(t.Keys) > 0 && !stored.View && !slices.ContainsFunc(stored.Uniques, withinKey) {
		faults = append(faults, "no unique index of "+tb.name+" makes "+strings.Join(t.KeyNames(), ", ")+" a key")
	}
	return faults
}

// fieldOf returns the field that is stored in a column, or nil.
func (tb *table) fieldOf(column string) *template.Field {
	for _, f := range tb.template.Fields {
		if strings.EqualFold(f.Column, column) {
			return f
		}
	}
	return nil
}

func columnFaults(f *template.Field, c *catalog.Column) []string {
	var needs string
	scaled := f.Type == template.Decimal || f.Type == template.DateTime || f.Type == template.Time
	switch {
	case c.Types() == nil:
		needs = "no field can hold"
	case !slices.Contains(c.Types(), f.Type):
		needs = fmt.Sprintf("needs type = %q", c.Types()[0])
	case scaled && f.Scale != c.Scale:
		needs = fmt.Sprintf("needs scale = %d", c.Scale)
	case f.Type == template.Decimal && c.Precision > max(f.Precision, template.DecimalDigits):
		needs = fmt.Sprintf("needs precision = %d", c.Precision)
	case c.Kind == "float" && f.Bits != 32:
		needs = "needs bits = 32"
	case c.Kind == "double" && f.Bits == 32:
		needs = "takes no bits = 32"
	case c.Kind == "year" && f.Unsigned:
		needs = "takes no unsigned = true"
	case c.Generated && !f.ReadOnly:
		needs = "is generated, and so needs read_only = true"
	default:
		return nil
	}
	return []string{fmt.Sprintf("%s is %s, which %s", f.Name, c.Type, needs)}
}

func procedureFaults(p *template.Procedure, stored *catalog.Procedure) (faults []string) {
	switch {
	case stored == nil:
		return []string{"there is no procedure " + quote(p.Routine) + " that this account can see"}
	case len(stored.Params) != len(p.Params):
		return []string{fmt.Sprintf("the procedure %s has %d parameters, not %d", quote(p.Routine), len(stored.Params), len(p.Params))}
	}
	for at, f := range p.Params {
		c := &stored.Params[at]
		if !strings.EqualFold(c.Name, f.Column) || c.Mode != f.Mode {
			faults = append(faults, fmt.Sprintf("parameter %d of %s is %s %s, not %s %s", at+1, quote(p.Routine), c.Mode, c.Name, f.Mode, f.Column))
		} else {
			faults = append(faults, columnFaults(f, c)...)
		}
	}
	return faults
}
