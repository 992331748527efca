package whbroker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/jobs"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

type migrationPlan struct {
	To     string            `json:"to"`
	Map    map[string]string `json:"map,omitempty"`
	Where  json.RawMessage   `json:"where,omitempty"`
	Sites  []string          `json:"sites"`
	Missed []string          `json:"missed,omitempty"`
}

type migrationCheckpoint struct {
	Site      int    `json:"site"`
	Counted   bool   `json:"counted,omitempty"` // the site's records are in the job's total
	Comparing bool   `json:"comparing,omitempty"`
	Cursor    string `json:"cursor,omitempty"`
	// Chunks is the number of the latest import, which may not have been applied yet.
	Chunks int        `json:"chunks"`
	Sums   comparison `json:"sums"`
}

func (p *migrationPlan) conversion(templates *template.Set, source string) (*template.Conversion, *event.Error) {
	from, cause := templates.Lookup(source)
	if cause != nil {
		return nil, cause
	}
	if p.To == "" {
		return nil, operator.Invalid("to", "migrate.run needs the template to copy to, as to in its args")
	}
	to, cause := templates.Lookup(p.To)
	switch {
	case cause != nil:
		return nil, operator.Invalid("to", "%s", cause.Message)
	case from == template.Logger || to == template.Logger || from.Rollup != nil || len(from.Fields) == 0:
		return nil, event.Errorf(event.CodeInvalid, "template", "a migration copies between tables of records: not Logger, a rollup or procedures")
	case from == to:
		return nil, operator.Invalid("to", "%s cannot be copied to itself", to.Name)
	case !to.Writable():
		return nil, to.WhyReadOnly()
	case from.Tenant != nil && to.Tenant == nil:
		return nil, operator.Invalid("to", "%s is tenant_scoped and %s is not, so each tenant would see the others' records", from.Name, to.Name)
	}
	return template.NewConversion(from, to, p.Map)
}

func (b broker) planMigration(templates *template.Set, r *event.Request) (jobs.Order, *event.Error) {
	var args event.MigrateArgs
	if cause := operator.ReadArgs(r, &args, "template", "where"); cause != nil {
		return jobs.Order{}, cause
	}
	plan := &migrationPlan{To: args.To, Map: args.Map, Where: r.Where}
	c, cause := plan.conversion(templates, r.Template)
	if cause != nil {
		return jobs.Order{}, cause
	}
	if c.To.Tenant != nil && r.Tenant == "" && !c.Fills(c.To.Tenant) {
		return jobs.Order{}, event.Errorf(event.CodeInvalid, "tenant", "%s is tenant_scoped: give the job a tenant, or map a field to %s", c.To.Name, c.To.Tenant.Path)
	}
	if plan.Sites, plan.Missed, cause = tiers.Sites(b.settings, c.To, r.Tenant); cause != nil {
		return jobs.Order{}, cause
	}
	for _, site := range plan.Sites {
		cause = cmp.Or(cause, tiers.SiteOf(b.settings, site).WhyNoLive(c.From))
	}
	_, badWhere := c.From.Sweeping(r.Tenant, r.Where)
	summary := fmt.Sprintf("%s to %s%s", c.From.Name, c.To.Name, describeWhere(r.Where))
	return jobs.Order{JobArgs: args.JobArgs, Template: c.From.Name, Writes: c.To.Name, Summary: summary, Plan: plan}, cmp.Or(cause, badWhere)
}

// migration copies and compares at one site.
type migration struct {
	*jobs.Run
	*migrationCheckpoint
	broker
	conversion *template.Conversion
	site       string
	from, to   *tiers.Table
	filter     *template.Filter
}

func (b broker) migrate(ctx context.Context, run *jobs.Run) error {
	var plan migrationPlan
	var checkpoint migrationCheckpoint
	if err := run.Load(&plan, &checkpoint); err != nil {
		return err
	}
	c, cause := plan.conversion(run.Templates, run.Template)
	if cause != nil {
		return cause
	}
	m := &migration{Run: run, migrationCheckpoint: &checkpoint, broker: b, conversion: c}
	if m.filter, cause = c.From.Sweeping(run.Tenant, plan.Where); cause != nil {
		return cause
	}
	if c.From.Deleted != nil && !c.KeepsDeleted() {
		m.filter = template.AllOf(m.filter, &template.Filter{Op: template.Null, Field: c.From.Deleted})
	}
	for m.Site < len(plan.Sites) {
		m.site = plan.Sites[m.Site]
		if err := m.runAtSite(ctx); err != nil {
			return err
		}
		m.Site++
		m.Comparing = false
		m.Cursor = ""
		m.Counted = false
		if err := run.Save(ctx, &checkpoint, false); err != nil {
			return err
		}
	}
	run.Miss(plan.Missed)
	if !run.DryRun {
		run.Comparison = m.Sums.result()
	}
	return nil
}

// runAtSite copies the records at one site, and then compares source and target.
func (m *migration) runAtSite(ctx context.Context) (err error) {
	site := tiers.SiteOf(m.settings, m.site)
	if m.from, err = site.Live(ctx, m.conversion.From); err != nil {
		return err
	}
	defer m.from.Close()
	if m.to, err = site.Live(ctx, m.conversion.To); err != nil {
		return err
	}
	defer m.to.Close()
	if err := cmp.Or(m.from.Review(ctx), m.to.Review(ctx)); err != nil {
		return err
	}
	if !m.Counted {
		m.Total += m.from.Estimate(ctx, m.filter)
		m.Counted = true
	}
	if !m.Comparing {
		if err := m.settleLastImport(ctx); err != nil {
			return err
		}
		if err := m.walk(ctx, m.copyChunk); err != nil || m.DryRun {
			return err
		}
		m.Comparing = true
	}
	return m.compare(ctx)
}

// walk calls use with each chunk of matching records, and stores the checkpoint before each call.
// It filters here, not in the store, so that no query scans more than one chunk.
func (m *migration) walk(ctx context.Context, use func(context.Context, []template.Record) error) error {
	for {
		records, next, err := m.from.PageAfter(ctx, m.Tenant, m.Cursor, m.Chunk(event.MaxImportRows))
		if err != nil {
			return err
		}
		read := len(records)
		m.Chunks++
		if err := m.Save(ctx, m.migrationCheckpoint, false); err != nil {
			return err
		}
		if err := use(ctx, slices.DeleteFunc(records, func(r template.Record) bool { return !m.filter.Matches(r) })); err != nil {
			return err
		}
		m.Cursor = next
		if next == "" {
			return nil
		}
		if err := m.Pace(ctx, read); err != nil {
			return err
		}
	}
}

// chunk returns an empty import with the checkpoint's number. Its ID and fingerprint depend only on
// the job and that number, so if two owners send it, only the first is applied.
func (m *migration) chunk() *store.Import {
	r := &event.Request{ID: fmt.Sprintf("%s:%d", m.ID, m.Chunks), Op: event.OpBulkImport, Tenant: m.Tenant, Actor: m.Actor}
	write := store.Write{Key: store.KeyOf(m.to.Template, r), Origin: store.Origin{Request: r, Hops: m.Hops}}
	return &store.Import{Write: write, Template: m.to.Template, Upsert: true, DryRun: m.DryRun}
}

// settleLastImport resends the previous owner's last import with no rows, so that the original
// cannot arrive late and write old values. If the original was applied, its records are counted as
// written here, and subtracted from Unchanged because the walk will count them there again.
func (m *migration) settleLastImport(ctx context.Context) error {
	if m.Chunks == 0 || m.DryRun {
		return nil
	}
	last := m.chunk()
	err := m.to.Import(ctx, last)
	m.Written += int64(last.Reply.Count)
	m.Unchanged -= int64(last.Reply.Count)
	return err
}

// convert returns a record's values in the target's fields, and their import.
func (m *migration) convert(r template.Record) (template.Record, *template.Change, *event.Error) {
	next, cause := m.conversion.Convert(r)
	if cause != nil {
		return nil, nil, cause
	}
	if f := m.to.Template.Tenant; f != nil && m.Tenant == "" && tiers.SiteOf(m.settings, next[f.Index].Text).Tenant != m.site {
		return nil, nil, event.Errorf(event.CodeForbidden, f.Path, "its tenant has databases of its own; copy its records in a job for that tenant")
	}
	change, cause := m.conversion.Change(next, m.Tenant)
	if cause == nil && change.Key == "" {
		cause = event.Errorf(event.CodeInvalid, "key", "it has no value for the key of %s", m.to.Template.Name)
	}
	return next, change, cause
}

func (m *migration) copyChunk(ctx context.Context, records []template.Record) error {
	if len(records) == 0 {
		return nil
	}
	chunk := m.chunk()
	for at, r := range records {
		row := &store.ImportRow{Place: at}
		if _, change, cause := m.convert(r); cause != nil {
			row.Refuse(cause)
		} else {
			row.Change = change
		}
		chunk.Rows = append(chunk.Rows, row)
	}
	if err := m.to.Import(ctx, chunk); err != nil {
		return err
	}
	// The report comes from the receipt if a lost answer made the store try again.
	var report event.ImportReport
	if err := json.Unmarshal(chunk.Reply.Records[0], &report); err != nil {
		return err
	}
	if report.Created+report.Replaced+len(report.Skipped)+len(report.Rejected) != len(records) {
		return store.ErrSettled
	}
	m.Read += int64(len(records))
	m.Written += int64(chunk.Reply.Count)
	m.Unchanged += int64(len(report.Skipped))
	for _, rejected := range report.Rejected {
		m.Leave(m.from.Template.Label(records[rejected.Row], m.Tenant), rejected.Message)
	}
	return nil
}
