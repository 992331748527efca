package whbroker

import (
	"context"
	"errors"
	"slices"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/cold"
)

// walkFiles restores one file at a time, newest first, so that the newer of two records with one key wins.
func (m *mover) walkFiles(ctx context.Context) error {
	archives, err := m.archiveDir.Archives()
	if err != nil {
		return err
	}
	for _, archive := range archives {
		if m.Archive != "" && archive > m.Archive {
			continue
		}
		files, err := m.filesOf(archive)
		if err != nil {
			return err
		}
		for _, file := range slices.Backward(files) {
			if archive == m.Archive && file.Number() >= m.File {
				continue
			}
			records, err := m.restoreFile(ctx, archive, file)
			m.Archive = archive
			m.File = file.Number()
			if err == nil {
				err = m.endRound(ctx, records, false)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// filesOf returns the files that an archive's manifest lists. On the job's first visit to the
// archive, it also reports the unlisted files.
func (m *mover) filesOf(archive string) ([]cold.File, error) {
	manifest, err := m.archiveDir.Manifest(archive)
	if errors.Is(err, cold.ErrDamaged) {
		m.Leave(archive, err.Error())
		return nil, nil
	}
	if err != nil || archive == m.Archive {
		return manifest.Files, err
	}
	unlisted, err := m.archiveDir.Unlisted(archive, manifest)
	for _, name := range unlisted {
		m.Leave(archive+"/"+name, "no manifest lists this file, so it is not restored; `beds import` reads it")
	}
	return manifest.Files, err
}

func (m *mover) restoreFile(ctx context.Context, archive string, file cold.File) (records int, _ error) {
	if err := m.review(ctx); err != nil {
		return 0, err
	}
	lines, err := m.archiveDir.Read(archive, file)
	if errors.Is(err, cold.ErrDamaged) {
		m.Left += int64(file.Records)
		m.Report(file.Name, err.Error())
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	t := m.live.Template
	var items []store.Item
	var unread []event.JobProblem
	for at, line := range lines {
		item, cause := readLine(t, line)
		switch {
		case cause != nil && t.DumpIsOf(line, m.Tenant):
			unread = append(unread, event.JobProblem{Key: archive + "/" + file.Name, Reason: "a record no longer fits the template: " + cause.Message})
		case cause == nil && m.filter.Matches(item.Record):
			item.State = fileLine{archive, file.Name, at}
			items = append(items, item)
		}
	}
	if len(items) > 0 {
		skipped, err := m.moveTogether(ctx, [][]store.Item{items})
		if err != nil {
			return 0, err
		}
		m.reportSkipped(skipped)
	}
	for _, problem := range unread {
		m.Leave(problem.Key, problem.Reason)
	}
	return len(items), nil
}

// readLine returns the item that a line of a cold file holds.
func readLine(t *template.Template, line []byte) (store.Item, *event.Error) {
	record, cause := t.ParseDump(line)
	if cause != nil {
		return store.Item{}, cause
	}
	item := store.Item{Key: t.KeyOf(record), Record: record}
	if t.Adopted && t.Store == template.Rec {
		item.Document, cause = template.DocumentIn(line)
	}
	return item, cause
}

// fileLine is the State of an item from a cold file.
type fileLine struct {
	archive, file string
	position      int
}

func linesOf(items []store.Item) (positions []int) {
	for _, item := range items {
		positions = append(positions, item.State.(fileLine).position)
	}
	return positions
}
