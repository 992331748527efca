package whbroker

import (
	"context"
	"maps"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// prepare does all of a transfer's reads, and keeps only the items that can be put.
func (m *mover) prepare(ctx context.Context, tr *transfer) error {
	if m.from == nil {
		source := tr.items[0].State.(fileLine)
		tr.Archive, tr.File = source.archive, source.file
	} else {
		referenced, err := m.from.Referenced(ctx, m.from.Template, tr.items)
		if err != nil {
			return err
		}
		maps.Copy(tr.skipped, referenced)
		tr.items = referenced.Without(tr.items)
	}
	var err error
	switch {
	case m.leg.To == event.TierLive:
		err = m.prepareRestore(ctx, tr)
	case m.leg.To == event.TierCold:
		for _, item := range tr.items {
			if line, why := m.dump(item); why == "" {
				tr.lines = append(tr.lines, line)
			} else {
				tr.skipped[item.Key] = why
			}
		}
	case !m.DryRun:
		err = m.prepareCool(ctx, tr)
	}
	tr.items = tr.skipped.Without(tr.items)
	return err
}

// dump encodes an item as a line of a cold file. If the line would not restore the record exactly,
// it returns the reason instead.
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

// prepareCool finds the cool records whose keys have been reused in live storage. The live record
// is newer and replaces the cool one, which is first saved to a cold file.
func (m *mover) prepareCool(ctx context.Context, tr *transfer) (err error) {
	if tr.places, err = m.to.Reserve(ctx, m.to.Template, tr.items); err != nil {
		return err
	}
	for _, item := range tr.items {
		earlier := tr.places[item.Key]
		if earlier.Record == nil || earlier.Same(item) {
			continue
		}
		if line, why := m.dump(earlier); why == "" && m.live.Template.IsOf(earlier.Record, m.Tenant) {
			tr.superseded = append(tr.superseded, line)
		} else {
			tr.skipped[item.Key] = "the cool tier has another record with its key, which cannot be set aside"
		}
	}
	return nil
}

// prepareRestore skips each item whose key a warmer tier uses for another record. That record is
// newer, so a restore never replaces it.
func (m *mover) prepareRestore(ctx context.Context, tr *transfer) (err error) {
	t := m.live.Template
	if m.from == nil && m.cool != nil {
		cooler, err := m.cool.Load(ctx, m.cool.Template, store.KeysOf(tr.items))
		if err != nil {
			return err
		}
		for _, item := range cooler {
			tr.skipped[item.Key] = "the cool tier has a record with its key"
		}
		tr.items = tr.skipped.Without(tr.items)
	}
	if m.DryRun {
		present, err := m.live.Load(ctx, t, store.KeysOf(tr.items))
		if err != nil {
			return err
		}
		tr.places = map[string]store.Item{}
		for _, item := range present {
			tr.places[item.Key] = item
		}
	} else if tr.places, err = m.live.Reserve(ctx, t, tr.items); err != nil {
		return err
	}
	var absent []store.Item
	for _, item := range tr.items {
		existing := tr.places[item.Key]
		switch {
		case existing.Record == nil:
			absent = append(absent, item)
		case existing.Same(item):
			tr.twins = append(tr.twins, item)
		default:
			tr.skipped[item.Key] = "live storage has another record with its key"
		}
	}
	tr.items = absent
	return nil
}
