package whbroker

import (
	"context"
	"fmt"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/cold"
	"github.com/beds-go/beds/services/segundo/internal/jobs"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

const (
	// reviewInterval lets a job notice a conversion of its table well within [store.Settle].
	reviewInterval = store.Settle / 3
	// filesPerArchive bounds a manifest, which is rewritten with each file.
	filesPerArchive = 500
)

// moveCheckpoint is how far a warehouse.run or a warehouse.restore has come.
type moveCheckpoint struct {
	Leg int `json:"leg"`
	// Counted is the number of legs whose records are in the job's total.
	Counted int `json:"counted"`
	// Span is the rest of the window of keys that the leg is working through.
	Span   template.Span `json:"span"`
	Walked bool          `json:"walked,omitempty"` // the leg has reached the end of its table
	// Archive and File are the last cold file that the leg has restored from.
	Archive string `json:"archive,omitempty"`
	File    string `json:"file,omitempty"`
	// Files counts the cold files that the job has named.
	Files   int       `json:"files"`
	Intents []*intent `json:"intents,omitempty"`
}

// mover runs one leg of a job.
type mover struct {
	*jobs.Run
	*moveCheckpoint
	leg    leg
	site   tiers.Site
	filter *template.Filter

	live, cool *tiers.Table
	// from and to are each live or cool, or nil for cold files.
	from, to   *tiers.Table
	archiveDir *cold.ArchiveDir
	reviewed   time.Time
	// recaller is the target table, if it can remember the keys of each put. recalled lists the
	// steps whose keys it holds now.
	recaller store.Recaller
	recalled []string
}

func (b broker) move(ctx context.Context, run *jobs.Run) error {
	return b.eachLeg(ctx, run, (*mover).runLeg)
}

// eachLeg opens the tiers of each remaining leg, and calls runLeg on it.
func (b broker) eachLeg(ctx context.Context, run *jobs.Run, runLeg func(*mover, context.Context, *movePlan) error) error {
	var plan movePlan
	var checkpoint moveCheckpoint
	if err := run.Load(&plan, &checkpoint); err != nil {
		return err
	}
	t, cause := run.Templates.Lookup(run.Template)
	if cause != nil {
		return cause
	}
	for checkpoint.Leg < len(plan.Legs) {
		m := &mover{Run: run, moveCheckpoint: &checkpoint, leg: plan.Legs[checkpoint.Leg]}
		m.site = tiers.SiteOf(b.settings, m.leg.Site)
		err := m.open(ctx, t, plan.AllowDataLoss)
		if err == nil {
			err = runLeg(m, ctx, &plan)
		}
		m.close()
		if err != nil || run.Ending {
			return err
		}
		checkpoint = moveCheckpoint{Leg: checkpoint.Leg + 1, Counted: checkpoint.Counted, Files: checkpoint.Files}
		if err := run.Save(ctx, &checkpoint, false); err != nil {
			return err
		}
	}
	run.Miss(plan.Missed)
	return nil
}

// runLeg settles any interrupted chunks, and then moves the leg's remaining records.
func (m *mover) runLeg(ctx context.Context, plan *movePlan) error {
	t := m.live.Template
	if err := m.recover(ctx); err != nil || m.Ending || m.Walked {
		return err
	}
	var cause *event.Error
	if m.filter, cause = plan.filter(t, m.Tenant, m.leg); cause != nil {
		return cause
	}
	if cause = t.WhyImmovable(); cause != nil {
		return cause
	}
	if err := m.live.Movable(ctx, t); err != nil {
		return err
	}
	if m.Counted <= m.Leg {
		total, err := m.count(ctx)
		m.Total += total
		m.Counted = m.Leg + 1
		if err != nil {
			return err
		}
	}
	if m.leg.From == event.TierCold {
		return m.walkFiles(ctx)
	}
	return m.walk(ctx)
}

// open opens the leg's tiers. A restore from cold files opens the cool tier too, so that it does
// not hide a cool record behind an older one with the same key.
func (m *mover) open(ctx context.Context, t *template.Template, allowDataLoss bool) (err error) {
	if m.live, err = m.site.Live(ctx, t); err != nil {
		return err
	}
	needsCool := m.leg.From == event.TierCool || m.leg.To == event.TierCool && !m.DryRun
	if needsCool || m.leg.From == event.TierCold && m.site.WhyNoCool(t) == nil {
		if m.cool, err = m.site.Cool(ctx, m.live, allowDataLoss && !m.DryRun); err != nil {
			return err
		}
	}
	if m.cool != nil {
		if err := m.cool.Movable(ctx, m.cool.Template); err != nil {
			return err
		}
	}
	tables := map[event.Tier]*tiers.Table{event.TierLive: m.live, event.TierCool: m.cool}
	m.from = tables[m.leg.From]
	m.to = tables[m.leg.To]
	m.archiveDir = cold.View(m.site.ColdFolder(t), t.Name)
	if m.from != nil && m.to != nil {
		m.recaller, _ = m.to.Mover.(store.Recaller)
	}
	return nil
}

// lockArchiveDir opens the cold files for writing, which locks out earlier owners, and then
// confirms the lease. It does nothing if they are already writable.
func (m *mover) lockArchiveDir(ctx context.Context) error {
	if m.archiveDir.Writable() {
		return nil
	}
	if cause := m.site.WhyNoCold(); cause != nil {
		return cause
	}
	t := m.live.Template
	archiveDir, err := cold.Open(m.site.ColdFolder(t), t.Name)
	if err != nil {
		return fmt.Errorf("segundo.warehouse.cold_dir %w: %w", store.ErrSetup, err)
	}
	m.archiveDir = archiveDir
	return m.Hold(ctx)
}

func (m *mover) close() {
	for _, table := range []*tiers.Table{m.live, m.cool} {
		if table != nil {
			table.Close()
		}
	}
	if m.archiveDir != nil {
		m.archiveDir.Close()
	}
}

// review checks the live table's schema, at most once per reviewInterval.
func (m *mover) review(ctx context.Context) error {
	if time.Since(m.reviewed) < reviewInterval {
		return nil
	}
	m.reviewed = time.Now()
	return m.live.Review(ctx)
}

// nextFile names a new cold file. The counter is stored with the intent, so no number is used twice.
func (m *mover) nextFile(prefix string) (archive, file string) {
	m.Files++
	return fmt.Sprintf("%s%s-%.8s-%04d", prefix, m.Started.Format("20060102T150405.000Z"), m.ID, m.Files/filesPerArchive), cold.FileName(m.Files)
}

// endRound stores the progress and keeps to the rate limit. With saved, the next round's intents
// will store the progress, so it is only stored here if the job is about to sleep.
func (m *mover) endRound(ctx context.Context, records int, saved bool) error {
	if !saved || m.Limited() {
		if err := m.save(ctx); err != nil {
			return err
		}
	}
	return m.Pace(ctx, records)
}
