package tiers

import (
	"context"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Cool opens the cool table that belongs to a live one, after creating or updating it as needed.
// It returns nil if the template has no cool table and cannot be warehoused.
func (s Site) Cool(ctx context.Context, live *Table, allowDataLoss bool) (*Table, error) {
	t := live.Template
	if cause := s.WhyNoCool(t); cause != nil {
		return nil, cause
	}
	cool, err := s.open(t.Cooled(s.coolTable(t)))
	if err != nil {
		return nil, err
	}
	var exists bool
	switch from := live.Mover.(type) {
	case *rel.Store:
		to := cool.Mover.(*rel.Store)
		exists, err = prepare(ctx, s, from, to, cool.Template, from.Transactional(t), func() error { return to.Mirror(ctx, cool.Template, from, t, allowDataLoss) })
	case *rec.Store:
		to := cool.Mover.(*rec.Store)
		exists, err = prepare(ctx, s, from, to, cool.Template, true, func() error { return to.Mirror(ctx, cool.Template, from, t) })
	}
	if err == nil && exists {
		err = cool.Probe(ctx)
	}
	if err == nil && exists && t.Managed {
		err = cool.align(ctx, allowDataLoss)
	}
	if err != nil || !exists {
		cool.Close()
		return nil, err
	}
	return cool, nil
}

type database[S any] interface {
	Shares(ctx context.Context, other S) (bool, error)
	Has(ctx context.Context, table string) (bool, error)
}

// prepare reports whether the cool table exists or can be created, and mirrors an adopted table.
// It refuses a warehouse that is the live database, because a move there would delete its own copy.
func prepare[S database[S]](ctx context.Context, s Site, live, warehouse S, cool *template.Template, movable bool, mirror func() error) (exists bool, err error) {
	if s.Tenant == "" {
		shared, err := warehouse.Shares(ctx, live)
		if err != nil {
			return false, err
		}
		if shared {
			return false, event.Errorf(event.CodeInvalid, "tier", "segundo.warehouse.%s leads to the live database; the warehouse must be another", setting(cool.Store))
		}
	}
	if !movable || cool.WhyImmovable() != nil {
		if exists, err = warehouse.Has(ctx, cool.Table); err != nil || !exists {
			return false, err
		}
	}
	if cool.Adopted {
		err = mirror()
	}
	return true, err
}

// align alters a cool table to match its template. It drops no field, because the template may
// declare the field again.
func (t *Table) align(ctx context.Context, allowDataLoss bool) error {
	changes, err := store.Plan(ctx, t, t.Template)
	if err != nil {
		return err
	}
	for _, change := range changes {
		switch {
		case change.Lossy && !change.Blocks:
			continue
		case change.Obstacle != "":
			return event.Errorf(event.CodeConflict, "template", "the cool table of %s cannot %s: %s", t.Template.Name, change.Change, change.Obstacle)
		case change.Lossy && !allowDataLoss:
			return event.Errorf(event.CodeConflict, "template", "the cool table of %s must %s; a warehouse job with --allow-data-loss does that", t.Template.Name, change.Change)
		}
		if err := t.Alter(ctx, t.Template, change); err != nil {
			return err
		}
	}
	return nil
}
