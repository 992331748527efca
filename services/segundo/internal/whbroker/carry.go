package whbroker

import (
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/cold"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

// A chunk is moved in three steps:
//
//	put     copies it to its new tier, and reads it back
//	remove  takes out of the old tier each record that was put, and is still as it was read
//	tidy    takes out of the cool tier the copies of those that were not removed
//
// The step on live storage decides, record by record, since only there can a writer interfere. The
// chunk's intent is stored before the first step, so that a successor can settle all three.
const (
	putStep    = "/put"
	removeStep = "/remove"
	tidyStep   = "/tidy"
)

// intent is what a successor needs to know of a chunk.
type intent struct {
	Name string `json:"name"`
	// Keys is left out where the table that the chunk goes to recalls them.
	Keys []string `json:"keys,omitempty"`
	// Archive and File name the cold file that the chunk goes to or comes from. If it comes from
	// there, Lines has the position of each key.
	Archive string `json:"archive,omitempty"`
	File    string `json:"file,omitempty"`
	Lines   []int  `json:"lines,omitempty"`
	// Superseded counts the cool records that the chunk displaces, which go to the archive Aside.
	Superseded int    `json:"superseded,omitempty"`
	Aside      string `json:"aside,omitempty"`
}

// load is a chunk in hand.
type load struct {
	intent
	// items are to be put, and have the intent's Keys. twins are in live storage already, just as they are.
	items, twins []store.Item
	places       map[string]store.Item
	// lines are the items as a cold file holds them, and superseded the cool records that they displace.
	lines, superseded [][]byte
	asideFile         string

	left  store.Skipped
	moved int
}

func (m *mover) step(table *tiers.Table, in *intent, name string) store.Step {
	return store.Step{Template: table.Template, Name: in.Name + name}
}

func each(ctx context.Context, loads []*load, work func(context.Context, *load) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, l := range loads {
		group.Go(func() error { return work(ctx, l) })
	}
	return group.Wait()
}

// carry moves chunks side by side, counts the records that it moved, and returns the others.
func (m *mover) carry(ctx context.Context, chunks [][]store.Item) (store.Skipped, error) {
	loads := make([]*load, len(chunks))
	for at, items := range chunks {
		loads[at] = &load{intent: intent{Name: ids.New()}, items: items, left: store.Skipped{}}
	}
	err := each(ctx, loads, m.prepare)
	if err == nil && !m.DryRun {
		err = m.announce(ctx, loads)
	}
	if err == nil && !m.DryRun {
		err = each(ctx, loads, m.execute)
	}
	if err != nil {
		return nil, err
	}
	left := store.Skipped{}
	for _, l := range loads {
		if maps.Copy(left, l.left); m.DryRun {
			l.moved = len(l.items) + len(l.twins)
		}
		m.credit(&l.intent, l.moved)
	}
	m.Intents = nil
	return left, nil
}

func (m *mover) credit(in *intent, moved int) {
	m.Read, m.Written = m.Read+int64(moved), m.Written+int64(moved)
	if moved > 0 && m.leg.To == event.TierCold && !m.DryRun {
		m.noteArchive(in.Archive)
	}
	if m.Superseded += int64(in.Superseded); in.Superseded > 0 {
		m.noteArchive(in.Aside)
	}
}

func (m *mover) noteArchive(archive string) {
	const listed = 100
	if path := m.shelf.Path(archive); len(m.Archives) < listed && !slices.Contains(m.Archives, path) {
		m.Archives = append(m.Archives, path)
	}
}

// announce stores the loads' intents. It comes after all their reads, and before any of their writes.
func (m *mover) announce(ctx context.Context, loads []*load) error {
	writesFiles := m.leg.uses(event.TierCold)
	for _, l := range loads {
		if m.recaller == nil {
			l.Keys = store.KeysOf(l.items)
		}
		if m.leg.To == event.TierCold {
			l.Archive, l.File = m.nextFile("")
		}
		if l.Superseded = len(l.superseded); l.Superseded > 0 {
			l.Aside, l.asideFile = m.nextFile(cold.Superseded)
			writesFiles = true
		}
		if m.leg.From == event.TierCold {
			l.Lines = linesOf(l.items)
		}
		m.Intents = append(m.Intents, &l.intent)
	}
	if writesFiles {
		if err := m.takeShelf(ctx); err != nil {
			return err
		}
	}
	return m.save(ctx)
}

// save stores the checkpoint. The intents that it had before will then never be settled.
func (m *mover) save(ctx context.Context) error {
	if err := m.Save(ctx, m.moveCheckpoint, len(m.Intents) > 0); err != nil || m.recaller == nil {
		return err
	}
	retired := m.recalled
	m.recalled = nil
	for _, in := range m.Intents {
		m.recalled = append(m.recalled, in.Name+putStep)
	}
	if len(retired) == 0 {
		return nil
	}
	return m.recaller.Forget(ctx, retired)
}

func (m *mover) execute(ctx context.Context, l *load) error {
	if err := m.put(ctx, l); err != nil {
		return err
	}
	copied := append(slices.Clip(l.left.Without(l.items)), l.twins...)
	if m.from == nil {
		l.moved = len(copied)
		return m.shelf.Take(l.Archive, l.File, linesOf(copied))
	}
	stayed, err := m.from.Remove(ctx, m.step(m.from, &l.intent, removeStep), copied)
	if err != nil {
		return err
	}
	maps.Copy(l.left, stayed)
	if l.moved = len(copied) - len(stayed); m.to == nil {
		return m.shelf.Commit(l.Archive, l.File, positions(l.Keys, store.KeysOf(stayed.Without(copied))))
	}
	if m.to == m.cool {
		return m.tidy(ctx, &l.intent, slices.Collect(maps.Keys(stayed)))
	}
	return nil
}

func (m *mover) put(ctx context.Context, l *load) error {
	if len(l.items) == 0 {
		return nil
	}
	if m.to == nil {
		return m.shelf.Stage(l.Archive, l.File, l.lines)
	}
	if len(l.superseded) > 0 {
		if err := m.shelf.Add(l.Aside, l.asideFile, l.superseded); err != nil {
			return err
		}
	}
	refused, err := m.to.Put(ctx, m.step(m.to, &l.intent, putStep), l.items, l.places)
	maps.Copy(l.left, refused)
	return err
}

// tidy removes the cool copies of records that are in live storage, or were deleted from it.
func (m *mover) tidy(ctx context.Context, in *intent, keys []string) error {
	if len(keys) == 0 {
		return nil
	}
	copies, err := m.cool.Load(ctx, m.cool.Template, keys)
	if err != nil || len(copies) == 0 {
		return err
	}
	if err := m.Hold(ctx); err != nil {
		return err
	}
	_, err = m.cool.Remove(ctx, m.step(m.cool, in, tidyStep), copies)
	return err
}

// positions returns where some keys stand among all.
func positions(all, some []string) (found []int) {
	wanted := make(map[string]bool, len(some))
	for _, key := range some {
		wanted[key] = true
	}
	for at, key := range all {
		if wanted[key] {
			found = append(found, at)
		}
	}
	return found
}
