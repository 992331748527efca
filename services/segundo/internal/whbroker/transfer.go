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
// The step on live storage decides each record's outcome, because only there can another writer
// interfere. The chunk's intent is stored before the first step, so that if this owner dies, the
// next one can settle all three: find out what each did, and stop it from taking effect later.
const (
	putStep    = "/put"
	removeStep = "/remove"
	tidyStep   = "/tidy"
)

// intent is what the job's next owner needs in order to settle a chunk. It is stored in the checkpoint.
type intent struct {
	Name string `json:"name"`
	// Keys is omitted if the target table remembers them: see [store.Recaller].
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

// transfer is a chunk that is being moved.
type transfer struct {
	intent
	// items are the records to put, and match the intent's Keys. twins are records of which live
	// storage already has an identical copy. places has what the target holds under each key.
	items, twins []store.Item
	places       map[string]store.Item
	// lines are the items encoded for a cold file. superseded are the cool records that the items
	// displace, encoded the same way; they go to asideFile.
	lines, superseded [][]byte
	asideFile         string

	skipped store.Skipped
	moved   int
}

func (m *mover) step(table *tiers.Table, in *intent, name string) store.Step {
	return store.Step{Template: table.Template, Name: in.Name + name}
}

// each runs work on all transfers concurrently, and returns the first error.
func each(ctx context.Context, transfers []*transfer, work func(context.Context, *transfer) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, tr := range transfers {
		group.Go(func() error { return work(ctx, tr) })
	}
	return group.Wait()
}

// moveTogether moves chunks concurrently, counts the records that moved, and returns the skipped ones.
func (m *mover) moveTogether(ctx context.Context, chunks [][]store.Item) (store.Skipped, error) {
	transfers := make([]*transfer, len(chunks))
	for at, items := range chunks {
		transfers[at] = &transfer{intent: intent{Name: ids.New()}, items: items, skipped: store.Skipped{}}
	}
	err := each(ctx, transfers, m.prepare)
	if err == nil && !m.DryRun {
		err = m.saveIntents(ctx, transfers)
	}
	if err == nil && !m.DryRun {
		err = each(ctx, transfers, m.execute)
	}
	if err != nil {
		return nil, err
	}
	skipped := store.Skipped{}
	for _, tr := range transfers {
		maps.Copy(skipped, tr.skipped)
		if m.DryRun {
			tr.moved = len(tr.items) + len(tr.twins)
		}
		m.credit(&tr.intent, tr.moved)
	}
	m.Intents = nil
	return skipped, nil
}

// credit adds a finished chunk to the job's progress.
func (m *mover) credit(in *intent, moved int) {
	m.Read += int64(moved)
	m.Written += int64(moved)
	if moved > 0 && m.leg.To == event.TierCold && !m.DryRun {
		m.noteArchive(in.Archive)
	}
	m.Superseded += int64(in.Superseded)
	if in.Superseded > 0 {
		m.noteArchive(in.Aside)
	}
}

func (m *mover) noteArchive(archive string) {
	const listed = 100
	if path := m.archiveDir.Path(archive); len(m.Archives) < listed && !slices.Contains(m.Archives, path) {
		m.Archives = append(m.Archives, path)
	}
}

// saveIntents stores the transfers' intents. It must run after all their reads and before any write.
func (m *mover) saveIntents(ctx context.Context, transfers []*transfer) error {
	writesFiles := m.leg.uses(event.TierCold)
	for _, tr := range transfers {
		if m.recaller == nil {
			tr.Keys = store.KeysOf(tr.items)
		}
		if m.leg.To == event.TierCold {
			tr.Archive, tr.File = m.nextFile("")
		}
		if tr.Superseded = len(tr.superseded); tr.Superseded > 0 {
			tr.Aside, tr.asideFile = m.nextFile(cold.Superseded)
			writesFiles = true
		}
		if m.leg.From == event.TierCold {
			tr.Lines = linesOf(tr.items)
		}
		m.Intents = append(m.Intents, &tr.intent)
	}
	if writesFiles {
		if err := m.lockArchiveDir(ctx); err != nil {
			return err
		}
	}
	return m.save(ctx)
}

// save stores the checkpoint. The previous checkpoint's intents will never be settled after that,
// so the target table is told to forget their keys.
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

// execute takes a chunk through put, remove and tidy.
func (m *mover) execute(ctx context.Context, tr *transfer) error {
	if err := m.put(ctx, tr); err != nil {
		return err
	}
	copied := append(slices.Clip(tr.skipped.Without(tr.items)), tr.twins...)
	if m.from == nil {
		tr.moved = len(copied)
		return m.archiveDir.Take(tr.Archive, tr.File, linesOf(copied))
	}
	stayed, err := m.from.Remove(ctx, m.step(m.from, &tr.intent, removeStep), copied)
	if err != nil {
		return err
	}
	maps.Copy(tr.skipped, stayed)
	tr.moved = len(copied) - len(stayed)
	if m.to == nil {
		return m.archiveDir.Commit(tr.Archive, tr.File, positions(tr.Keys, store.KeysOf(stayed.Without(copied))))
	}
	if m.to == m.cool {
		return m.tidy(ctx, &tr.intent, slices.Collect(maps.Keys(stayed)))
	}
	return nil
}

func (m *mover) put(ctx context.Context, tr *transfer) error {
	if len(tr.items) == 0 {
		return nil
	}
	if m.to == nil {
		return m.archiveDir.Stage(tr.Archive, tr.File, tr.lines)
	}
	if len(tr.superseded) > 0 {
		if err := m.archiveDir.Add(tr.Aside, tr.asideFile, tr.superseded); err != nil {
			return err
		}
	}
	refused, err := m.to.Put(ctx, m.step(m.to, &tr.intent, putStep), tr.items, tr.places)
	maps.Copy(tr.skipped, refused)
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

// positions returns the indexes in all of the keys in some.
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
