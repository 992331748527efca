// Package cbroker is the pool that computes rollups. Every run reads the whole source, live and
// cool, so nothing has to track which records have changed.
package cbroker

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/jobs"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

// Pool is the pool's name.
const Pool = "cBroker"

type broker struct{ settings *config.Config }

// Kinds returns the pool's jobs.
func Kinds(settings *config.Config) map[event.Op]jobs.Kind {
	b := broker{settings}
	return map[event.Op]jobs.Kind{event.OpConsolidateRun: {Pool: Pool, Plan: b.plan, Work: b.work}}
}

type plan struct {
	Sites  []string `json:"sites"`
	Missed []string `json:"missed,omitempty"`
}

type checkpoint struct {
	Site int `json:"site"`
	// Base is the job's progress before this site. Definition identifies the rollup that After, Read
	// and Summary were computed for. If it changes, the site starts again.
	Base       event.JobProgress `json:"base"`
	Definition string            `json:"definition"`
	// After is a key, or a cursor if the source has no cool table.
	After   string           `json:"after,omitempty"`
	Read    int64            `json:"read"`
	Summary template.Summary `json:"summary,omitempty"`
}

// lookup returns the rollup with this name, or the only rollup of the template with this name.
func lookup(templates *template.Set, name string) (*template.Template, *event.Error) {
	t, cause := templates.Lookup(name)
	if cause != nil || t.Rollup != nil {
		return t, cause
	}
	var names []string
	for _, rollup := range t.Rollups {
		names = append(names, rollup.Name)
	}
	if len(names) == 0 {
		return nil, event.Errorf(event.CodeInvalid, "template", "%s is no rollup, and declares none; add [[rollups]] to its template", t.Name)
	}
	if len(names) > 1 {
		return nil, event.Errorf(event.CodeInvalid, "template", "name one of the rollups of %s: %s", t.Name, strings.Join(names, ", "))
	}
	return t.Rollups[0], nil
}

func (b broker) plan(templates *template.Set, r *event.Request) (jobs.Order, *event.Error) {
	var args event.JobArgs
	if cause := operator.ReadArgs(r, &args, "template"); cause != nil {
		return jobs.Order{}, cause
	}
	t, cause := lookup(templates, r.Template)
	if cause != nil {
		return jobs.Order{}, cause
	}
	var p plan
	p.Sites, p.Missed, cause = tiers.Sites(b.settings, t, r.Tenant)
	return jobs.Order{JobArgs: args, Template: t.Name, Writes: t.Name, Summary: "rollup of " + t.Rollup.Source.Name, Plan: p}, cause
}

// consolidation computes a rollup at one site.
type consolidation struct {
	*jobs.Run
	at                 *checkpoint
	rollup, live, cool *tiers.Table
}

func (b broker) work(ctx context.Context, run *jobs.Run) error {
	var p plan
	var at checkpoint
	if err := run.Load(&p, &at); err != nil {
		return err
	}
	t, cause := lookup(run.Templates, run.Template)
	if cause != nil {
		return cause
	}
	for at.Site < len(p.Sites) {
		if err := b.runAtSite(ctx, &consolidation{Run: run, at: &at}, tiers.SiteOf(b.settings, p.Sites[at.Site]), t); err != nil {
			return err
		}
		at = checkpoint{Site: at.Site + 1, Base: run.JobProgress}
		if err := run.Save(ctx, &at, false); err != nil {
			return err
		}
	}
	run.Miss(p.Missed)
	return nil
}

// runAtSite computes the rollup t at one site, and publishes it unless the job is a dry run.
func (b broker) runAtSite(ctx context.Context, c *consolidation, site tiers.Site, t *template.Template) (err error) {
	source := t.Rollup.Source
	if c.rollup, err = site.Live(ctx, t); err != nil {
		return err
	}
	defer c.rollup.Close()
	if c.live, err = site.Live(ctx, source); err != nil {
		return err
	}
	defer c.live.Close()
	if err := cmp.Or(c.rollup.Review(ctx), c.live.Review(ctx)); err != nil {
		return err
	}
	if site.WhyNoCool(source) == nil && len(source.Keys) > 0 {
		if c.cool, err = site.Cool(ctx, c.live, false); err != nil {
			return err
		}
	}
	if c.cool != nil {
		defer c.cool.Close()
	}
	if definition := fmt.Sprint(t.Rollup.Definition(), c.cool != nil); c.at.Definition != definition {
		*c.at = checkpoint{Site: c.at.Site, Base: c.at.Base, Definition: definition}
	}
	if c.at.Summary == nil {
		c.at.Summary = template.Summary{}
	}
	if err := c.summarize(ctx); err != nil {
		return err
	}
	// Check the source's schema again: if a conversion began meanwhile, its records were misread.
	if err := c.live.Review(ctx); err != nil {
		return err
	}
	c.Written = c.at.Base.Written + int64(len(c.at.Summary))
	if c.DryRun {
		return nil
	}
	return c.publish(ctx, b.settings.Segundo.RollupGrace.Std())
}
