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

func (v *pageRequest) askJob(op event.Op, ticket string) (event.Job, error) {
	return one[event.Job](v.ask(event.Request{Op: op, Key: rawjson.AppendString(nil, ticket)}))
}

func unended(job event.Job) bool { return !job.State.Ended() }

// jobs lists once, and then follows by their tickets only the jobs that have not ended.
func (v *pageRequest) jobs() (_ *page, err error) {
	r := request(event.OpJobList, struct {
		State string `json:"state,omitempty"`
	}{v.query.Get("state")})
	r.Limit, r.Cursor = pageSize, v.query.Get("cursor")
	reply, err := v.ask(*r)
	data := jobsData{Cursor: reply.Cursor}
	if data.Jobs, err = all[event.Job](reply, err); err != nil {
		return nil, err
	}
	p := &page{template: "jobs", Title: "Jobs", Data: data}
	if slices.ContainsFunc(data.Jobs, unended) {
		p.refresh = func() (_ any, _ bool, err error) {
			for at, job := range data.Jobs {
				if unended(job) && err == nil {
					data.Jobs[at], err = v.askJob(event.OpJobStatus, job.ID)
				}
			}
			return data, slices.ContainsFunc(data.Jobs, unended), err
		}
	}
	return p, nil
}

func (v *pageRequest) job() (*page, error) {
	return livePage("job", "Job", func() (any, bool, error) {
		job, err := v.askJob(event.OpJobStatus, v.r.PathValue("id"))
		return job, unended(job), err
	})
}

func (v *pageRequest) cancelJob() (*page, error) {
	job, err := v.askJob(event.OpJobCancel, v.r.PathValue("id"))
	if err != nil {
		return nil, err
	}
	return v.redirect("/jobs/"+url.PathEscape(job.ID), "")
}
