package whbroker

import (
	"context"
	"slices"

	"github.com/beds-go/beds/pkg/event"
)

// recover settles the chunks that an earlier owner had begun. The walk then finds any record that
// did not move, and tries it again.
func (m *mover) recover(ctx context.Context) error {
	if len(m.Intents) == 0 {
		return nil
	}
	if m.leg.uses(event.TierCold) {
		if err := m.lockArchiveDir(ctx); err != nil {
			return err
		}
	}
	for _, in := range m.Intents {
		moved, err := m.settle(ctx, in)
		if err != nil {
			return err
		}
		m.credit(in, moved)
		m.recalled = append(m.recalled, in.Name+putStep)
	}
	m.Intents = nil
	return m.save(ctx)
}

// settle finds out what each of a chunk's steps did, in order, and stops it from taking effect later.
// A record is removed only after it was put, so only the keys that were put can have been removed.
func (m *mover) settle(ctx context.Context, in *intent) (moved int, err error) {
	put := in.Keys
	var removed, uncertain []string
	if m.to != nil {
		put, err = m.to.SettlePut(ctx, m.step(m.to, in, putStep), in.Keys)
	}
	if len(put) == 0 {
		in.Superseded = 0
	}
	if m.from != nil && err == nil {
		removed, uncertain, err = m.from.SettleRemove(ctx, m.step(m.from, in, removeStep), put)
	}
	for _, key := range uncertain {
		m.Report(m.label(key), "its copy is kept, but the job was interrupted and cannot tell whether it or a user deleted the record")
	}
	switch {
	case err != nil:
		return 0, err
	case m.to == nil:
		return len(removed), m.archiveDir.Commit(in.Archive, in.File, positions(in.Keys, removed))
	case m.from == nil:
		lines := positions(in.Keys, put)
		for at, position := range lines {
			lines[at] = in.Lines[position]
		}
		return len(put), m.archiveDir.Take(in.Archive, in.File, lines)
	}
	inBoth := slices.DeleteFunc(slices.Clone(put), func(key string) bool { return slices.Contains(removed, key) })
	moved = len(put)
	if m.to == m.cool {
		moved -= len(inBoth)
	}
	return moved, m.tidy(ctx, in, inBoth)
}
