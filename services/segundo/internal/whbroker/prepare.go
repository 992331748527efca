package whbroker

import (
	"context"
	"maps"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// prepare makes all of a load's reads, and leaves in it the items that can be put.
func (m *mover) prepare(ctx context.Context, l *load) error {
	if m.from == nil {
		source := l.items[0].State.(fileLine)
		l.Archive, l.File = source.archive, source.file
	} else {
		held, err := m.from.Referenced(ctx, m.from.Template, l.items)
		if err != nil {
			return err
		}
		maps.Copy(l.left, held)
		l.items = held.Without(l.items)
	}
	var err error
	switch {
	case m.leg.To == event.TierLive:
		err = m.prepareRestore(ctx, l)
	case m.leg.To == event.TierCold:
		for _, item := range l.items {
			if line, why := m.dump(item); why == "" {
				l.lines = append(l.lines, line)
			} else {
				l.left[item.Key] = why
			}
		}
	case !m.DryRun:
		err = m.prepareCool(ctx, l)
	}
	l.items = l.left.Without(l.items)
	return err
}

// dump returns an item's line in a cold file, or why a file would not give the record back.
func (m *mover) dump(item store.Item) (line []byte, why string) {
	t := m.live.Template
	if item.Undeclared {
		return nil, "it has fields that its template lacks, which a cold file would lose"
	}
	line = t.AppendDump(nil, item.Record)
	if again, cause := t.ParseDump(line); cause != nil || !again.Equal(t.Dumped(item.Record)) {
		return nil, "it has a value that a cold file would not keep exactly"
	}
	if t.Adopted && item.Document != nil {
		line = template.WithDocument(line, item.Document)
	}
	return line, ""
}

// prepareCool finds the cool records whose keys have been used again. The live record is the later,
// and takes the place; the other goes to a cold file first.
func (m *mover) prepareCool(ctx context.Context, l *load) (err error) {
	if l.places, err = m.to.Reserve(ctx, m.to.Template, l.items); err != nil {
		return err
	}
	for _, item := range l.items {
		earlier := l.places[item.Key]
		if earlier.Record == nil || earlier.Same(item) {
			continue
		}
		if line, why := m.dump(earlier); why == "" && m.live.Template.IsOf(earlier.Record, m.Tenant) {
			l.superseded = append(l.superseded, line)
		} else {
			l.left[item.Key] = "the cool tier has another record with its key, which cannot be set aside"
		}
	}
	return nil
}

// prepareRestore never displaces a record: one that is in a warmer tier is the later.
func (m *mover) prepareRestore(ctx context.Context, l *load) (err error) {
	t := m.live.Template
	if m.from == nil && m.cool != nil {
		cooler, err := m.cool.Load(ctx, m.cool.Template, store.KeysOf(l.items))
		if err != nil {
			return err
		}
		for _, item := range cooler {
			l.left[item.Key] = "the cool tier has a record with its key"
		}
		l.items = l.left.Without(l.items)
	}
	if m.DryRun {
		present, err := m.live.Load(ctx, t, store.KeysOf(l.items))
		if err != nil {
			return err
		}
		l.places = map[string]store.Item{}
		for _, item := range present {
			l.places[item.Key] = item
		}
	} else if l.places, err = m.live.Reserve(ctx, t, l.items); err != nil {
		return err
	}
	var absent []store.Item
	for _, item := range l.items {
		switch later := l.places[item.Key]; {
		case later.Record == nil:
			absent = append(absent, item)
		case later.Same(item):
			l.twins = append(l.twins, item)
		default:
			l.left[item.Key] = "live storage has another record with its key"
		}
	}
	l.items = absent
	return nil
}
