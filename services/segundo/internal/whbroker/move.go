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
	// Span is what is left of the window of keys that the leg is in.
	Span   template.Span `json:"span"`
	Walked bool          `json:"walked,omitempty"` // nothing is left at all
	// Archive and File are the last cold file that the leg has restored from.
	Archive string `json:"archive,omitempty"`
	File    string `json:"file,omitempty"`
	// Files counts the cold files that the job has named.
	Files   int       `json:"files"`
	Intents []*intent `json:"intents,omitempty"`
}

// mover takes one leg of a job.
type mover struct {
	*jobs.Run
	*moveCheckpoint
	leg    leg
	site   tiers.Site
	filter *template.Filter

	live, cool *tiers.Table
	// from and to are each one of those, or nil for cold files.
	from, to *tiers.Table
	shelf    *cold.ArchiveDir
	reviewed time.Time
	// recaller, if set, is the table that the leg goes to. recalled has the steps whose keys it holds.
	recaller store.Recaller
	recalled []string
}

func (b broker) move(ctx context.Context, run *jobs.Run) error {
	return b.eachLeg(ctx, run, (*mover).travel)
}

// eachLeg opens the tiers of each leg that is still to go, and has travel take it.
func (b broker) eachLeg(ctx context.Context, run *jobs.Run, travel func(*mover, context.Context, *movePlan) error) error {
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
			err = travel(m, ctx, &plan)
		}
		if m.close(); err != nil || run.Ending {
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

func (m *mover) travel(ctx context.Context, plan *movePlan) error {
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
		if m.Total, m.Counted = m.Total+total, m.Leg+1; err != nil {
			return err
		}
	}
	if m.leg.From == event.TierCold {
		return m.walkFiles(ctx)
	}
	return m.walk(ctx)
}

// open also opens the cool tier for a restore from files, which must not shadow a cool record.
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
	m.from, m.to, m.shelf = tables[m.leg.From], tables[m.leg.To], cold.View(m.site.ColdFolder(t), t.Name)
	if m.from != nil && m.to != nil {
		m.recaller, _ = m.to.Mover.(store.Recaller)
	}
	return nil
}

// takeShelf makes the cold files this owner's to write, unless they are.
func (m *mover) takeShelf(ctx context.Context) error {
	if m.shelf.Writable() {
		return nil
	}
	if cause := m.site.WhyNoCold(); cause != nil {
		return cause
	}
	t := m.live.Template
	shelf, err := cold.Open(m.site.ColdFolder(t), t.Name)
	if err != nil {
		return fmt.Errorf("segundo.warehouse.cold_dir %w: %w", store.ErrSetup, err)
	}
	m.shelf = shelf
	return m.Hold(ctx)
}

func (m *mover) close() {
	for _, table := range []*tiers.Table{m.live, m.cool} {
		if table != nil {
			table.Close()
		}
	}
	if m.shelf != nil {
		m.shelf.Close()
	}
}

func (m *mover) review(ctx context.Context) error {
	if time.Since(m.reviewed) < reviewInterval {
		return nil
	}
	m.reviewed = time.Now()
	return m.live.Review(ctx)
}

// nextFile names a cold file. The number is stored with the intent, and so is never used again.
func (m *mover) nextFile(prefix string) (archive, file string) {
	m.Files++
	return fmt.Sprintf("%s%s-%.8s-%04d", prefix, m.Started.Format("20060102T150405.000Z"), m.ID, m.Files/filesPerArchive), cold.FileName(m.Files)
}

// rest ends a round of the walk. Unless the job is about to wait, the next round's intents store the progress.
func (m *mover) rest(ctx context.Context, records int, saved bool) error {
	if !saved || m.Limited() {
		if err := m.save(ctx); err != nil {
			return err
		}
	}
	return m.Pace(ctx, records)
}
