package whbroker

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

// uncountable is a table that is too large for one search.
type uncountable struct{ store.Mover }

func (uncountable) Count(context.Context, *template.Query) (int64, error) {
	return 0, context.DeadlineExceeded
}

func TestMoveReportsEverythingThatItSkips(t *testing.T) {
	t.Parallel()
	s := newScene(t, adoptedRel)
	s.write(event.OpWrite, "reused", 1)
	s.run(event.OpWarehouseRun, "{}", fault{}, nil)
	s.write(event.OpWrite, "reused", 2)
	if job := s.run(event.OpWarehouseRun, "{}", fault{removeStep, false}, nil); job.Superseded != 1 || len(job.Archives) != 1 {
		t.Errorf("a crash hid the record that was set aside: %+v", job)
	}

	archive := s.run(event.OpWarehouseRun, `{"to":"cold"}`, fault{}, nil).Archives[0]
	s.must(os.Remove(filepath.Join(archive, "manifest.json")))
	s.says(s.try(event.OpWarehouseRestore, "{}", fault{}, nil), ".jsonl.gz no manifest lists")

	const rows = event.MaxLimit + 1
	s.sql("INSERT INTO T SELECT seq, seq FROM seq_0_to_1000")
	large := &tiers.Table{Mover: uncountable{s.live.Mover}, Template: s.template}
	if count, err := large.CountAll(t.Context(), ""); count != rows || err != nil {
		t.Errorf("a migration's target of %d rows counts as %d: %v", rows, count, err)
	}
}
