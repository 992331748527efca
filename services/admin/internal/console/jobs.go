package console

import (
	"net/url"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

type jobsData struct {
	Jobs   []event.Job
	Cursor string
}

func (pr *pageRequest) askJob(op event.Op, ticket string) (event.Job, error) {
	return one[event.Job](pr.ask(event.Request{Op: op, Key: rawjson.AppendString(nil, ticket)}))
}

func unended(job event.Job) bool { return !job.State.Ended() }

// jobs lists the jobs once. The live page then polls only those that have not ended, by their tickets.
func (pr *pageRequest) jobs() (_ *page, err error) {
	r := request(event.OpJobList, struct {
		State string `json:"state,omitempty"`
	}{pr.query.Get("state")})
	r.Limit = pageSize
	r.Cursor = pr.query.Get("cursor")
	reply, err := pr.ask(*r)
	data := jobsData{Cursor: reply.Cursor}
	if data.Jobs, err = all[event.Job](reply, err); err != nil {
		return nil, err
	}
	p := &page{template: "jobs", Title: "Jobs", Data: data}
	if slices.ContainsFunc(data.Jobs, unended) {
		p.refresh = func() (_ any, _ bool, err error) {
			for at, job := range data.Jobs {
				if unended(job) && err == nil {
					data.Jobs[at], err = pr.askJob(event.OpJobStatus, job.ID)
				}
			}
			return data, slices.ContainsFunc(data.Jobs, unended), err
		}
	}
	return p, nil
}

func (pr *pageRequest) job() (*page, error) {
	return livePage("job", "Job", func() (any, bool, error) {
		job, err := pr.askJob(event.OpJobStatus, pr.r.PathValue("id"))
		return job, unended(job), err
	})
}

func (pr *pageRequest) cancelJob() (*page, error) {
	job, err := pr.askJob(event.OpJobCancel, pr.r.PathValue("id"))
	if err != nil {
		return nil, err
	}
	return pr.redirect("/jobs/"+url.PathEscape(job.ID), "")
}
