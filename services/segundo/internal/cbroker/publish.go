package cbroker

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

const (
	rowsAtOnce = 1000
	// maxHeaders bounds the run headers that are read. It is far more than all tenants publish in one grace period.
	maxHeaders = 1 << 20
)

// runs returns the rollup's published runs, newest first.
func (c *consolidation) runs(ctx context.Context) (runs []template.Run, err error) {
	t := c.rollup.Template
	err = c.rollup.Find(ctx, t.Headers("", maxHeaders), func(header template.Record) bool {
		runs = append(runs, t.RunOf(header))
		return true
	})
	return runs, err
}

// publish writes the rows under a new run number, and then the header that makes them visible.
// The number is chosen before the lease is confirmed, so an owner that stalls and loses the job can
// only publish a run that is already outdated.
func (c *consolidation) publish(ctx context.Context, grace time.Duration) error {
	t := c.rollup.Template
	runs, err := c.runs(ctx)
	if err != nil {
		return err
	}
	run := template.Run{Number: time.Now().UnixMicro()}
	if t.Tenant != nil {
		run.Tenant = c.Tenant
	}
	if len(runs) > 0 {
		// Stay above the newest run even if this clock is behind. The random part keeps two owners
		// from choosing the same number.
		run.Number = max(run.Number, runs[0].Number+1+rand.Int64N(1e6))
	}
	if err := c.Hold(ctx); err != nil {
		return err
	}
	var rows []template.Record
	size := 0
	remaining := len(c.at.Summary)
	for group, totals := range c.at.Summary {
		row, cause := t.Row(run.Number, group, totals)
		if cause != nil {
			return cause
		}
		rows = append(rows, row)
		size += row.Size()
		remaining--
		if remaining == 0 || len(rows) == rowsAtOnce || size > store.ItemBytes {
			if err := c.rollup.Fill(ctx, t, rows); err != nil {
				return err
			}
			rows = rows[:0]
			size = 0
		}
	}
	run.Published = time.Now()
	if err := c.rollup.Fill(ctx, t, []template.Record{t.Header(run)}); err != nil {
		return err
	}
	return c.retire(ctx, run, slices.Insert(runs, 0, run), grace)
}

// retire removes the runs that were replaced more than the grace period ago, headers first, and the
// rows of those that were never published. runs has the newest first.
func (c *consolidation) retire(ctx context.Context, latest template.Run, runs []template.Run, grace time.Duration) error {
	t := c.rollup.Template
	var kept []int64
	// outdated is true for a tenant ("" for all tenants) once the loop has passed one of its runs that
	// is older than the grace period. Every earlier run of that tenant can go.
	outdated := map[string]bool{}
	for _, run := range runs {
		mine := latest.Tenant == "" || run.Tenant == latest.Tenant
		expired := outdated[""] || outdated[run.Tenant]
		if !mine || !expired {
			kept = append(kept, run.Number)
		} else if err := c.rollup.Clear(ctx, t, t.HeaderOf(run.Number)); err != nil {
			return err
		}
		outdated[run.Tenant] = outdated[run.Tenant] || time.Since(run.Published) >= grace
	}
	return c.rollup.Clear(ctx, t, t.Outdated(latest, kept))
}
