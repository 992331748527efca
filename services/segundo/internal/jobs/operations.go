package jobs

import (
	"context"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// find returns the job whose ticket is the request's key. Another tenant's is not found.
func (m *Manager) find(ctx context.Context, r *event.Request, args any) (*document, error) {
	if cause := operator.ReadArgs(r, args, "key"); cause != nil {
		return nil, cause
	}
	ticket, _ := rawjson.Text(r.Key)
	if ticket == "" {
		return nil, event.Errorf(event.CodeInvalid, "key", "%s takes a job's ticket as its key", r.Op)
	}
	d, err := m.jobs.get(ctx, clip.Short(ticket), brief())
	if err == nil && (d == nil || r.Tenant != "" && d.Tenant != r.Tenant) {
		return nil, event.Errorf(event.CodeNotFound, "key", "there is no job %q", clip.Short(ticket))
	}
	return d, err
}

func (m *Manager) status(ctx context.Context, r *event.Request) (event.Reply, error) {
	d, err := m.find(ctx, r, &struct{}{})
	if err != nil {
		return event.Reply{}, err
	}
	return operator.Records(d.record())
}

// cancel ends a queued job at once, and asks a running job to stop. With force it ends a running
// job at once too. A job that has already ended is not changed.
func (m *Manager) cancel(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args struct {
		Force bool `json:"force"`
	}
	d, err := m.find(ctx, r, &args)
	if err != nil {
		return event.Reply{}, err
	}
	atOnce := fields("_id", d.ID, "state", event.JobQueued)
	if args.Force {
		atOnce = fields("_id", d.ID, "state", unended())
	}
	changed, err := m.jobs.set(ctx, atOnce, ending(d.ID, event.JobCancelled, ""))
	if err == nil && !changed {
		changed, err = m.jobs.set(ctx, fields("_id", d.ID, "state", event.JobRunning, "cancel", false), fields("cancel", true))
	}
	if err != nil {
		return event.Reply{}, err
	}
	if changed {
		command := *r
		command.Template = d.Template
		shown, _ := operator.Encode(map[string]any{"job": d.ID, "force": args.Force}) // A string and a flag.
		m.node.Operated(ctx, node.Operation{Request: &command, Args: shown})
		m.nudge()
	}
	if d, err = m.find(ctx, r, &args); err != nil {
		return event.Reply{}, err
	}
	return operator.Records(d.record())
}

func (m *Manager) list(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args struct {
		State event.JobState `json:"state"`
	}
	if cause := operator.ReadArgs(r, &args, "template", "limit", "cursor"); cause != nil {
		return event.Reply{}, cause
	}
	if args.State != "" && args.State != event.JobQueued && args.State != event.JobRunning && !args.State.Ended() {
		return event.Reply{}, operator.Invalid("state", "state is queued, running, done, failed or cancelled")
	}
	filter := fields("format", fields("$gt", 0))
	for name, value := range map[string]string{"state": string(args.State), "tenant": r.Tenant, "template": m.declaredName(r.Template)} {
		if value != "" {
			filter = append(filter, fields(name, value)...)
		}
	}
	if r.Cursor != "" {
		filter = append(filter, fields("place", fields("$lt", r.Cursor))...)
	}
	limit := defaultPage
	if r.Limit > 0 {
		limit = min(r.Limit, maxPage)
	}
	found, err := m.jobs.Find(ctx, filter, brief().SetSort(fields("place", -1)).SetLimit(int64(limit+1)))
	if err != nil {
		return event.Reply{}, err
	}
	var records []event.Job
	for _, d := range found[:min(limit, len(found))] {
		records = append(records, d.record())
	}
	reply, err := operator.Records(records...)
	if len(found) > limit {
		reply.Cursor = found[limit-1].Place
	}
	return reply, err
}

// declaredName returns a template's name in its declared case. An unknown name is returned as it
// is, because a template that was removed may still have jobs.
func (m *Manager) declaredName(name string) string {
	all := m.templates.Load().All()
	if at := slices.IndexFunc(all, func(t *template.Template) bool { return strings.EqualFold(t.Name, name) }); at >= 0 {
		return all[at].Name
	}
	return name
}
