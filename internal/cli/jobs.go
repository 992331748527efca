package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

// Waiting for a job polls quickly at first, because most jobs are short, and then slows down.
const (
	firstJobPoll = 20 * time.Millisecond
	maxJobPoll   = 500 * time.Millisecond
)

func (a *app) jobsCommand() *cobra.Command {
	command := a.jobsListCommand("jobs")
	command.Short = "List, show, wait for and cancel segundo's jobs"
	command.Example = "  beds jobs --state running\n  beds jobs wait TICKET"
	var force bool
	cancel := a.ticketCommand("cancel", "Stop a job; what it has done stays done", func(ctx context.Context, s *session, ticket string) error {
		job, err := s.askJob(ctx, event.OpJobCancel, ticket, map[string]bool{"force": force})
		if err == nil && job.State != event.JobCancelled && job.State.Ended() {
			return errors.Join(a.printJob(job), fmt.Errorf("the job had ended already, as %s", job.State))
		}
		if err != nil {
			return err
		}
		return a.printJob(job)
	})
	cancel.Flags().BoolVar(&force, "force", false, "end it without settling the records in hand, which may stay in two tiers")
	command.AddCommand(a.jobsListCommand("list"), cancel,
		a.ticketCommand("show", "Show a job", func(ctx context.Context, s *session, ticket string) error {
			job, err := s.askJob(ctx, event.OpJobStatus, ticket, nil)
			if err != nil {
				return afterRead(err)
			}
			return a.printJob(job)
		}),
		a.ticketCommand("wait", "Wait for a job to end, and fail unless it succeeds", func(ctx context.Context, s *session, ticket string) error {
			job, err := s.askJob(ctx, event.OpJobStatus, ticket, nil)
			if err != nil {
				return afterRead(err)
			}
			return a.awaitJob(ctx, s, job)
		}),
	)
	return command
}

func (a *app) ticketCommand(name, short string, run func(ctx context.Context, s *session, ticket string) error) *cobra.Command {
	return &cobra.Command{Use: name + " TICKET", Short: short, Args: cobra.ExactArgs(1), RunE: func(command *cobra.Command, arguments []string) error {
		s, err := a.connect(command.Context())
		if err != nil {
			return err
		}
		defer s.Close()
		return run(command.Context(), s, arguments[0])
	}}
}

func (a *app) jobsListCommand(name string) *cobra.Command {
	command := &cobra.Command{Use: name, Short: "List jobs, the newest first", Args: cobra.NoArgs}
	request := event.Request{Op: event.OpJobList}
	flags := command.Flags()
	state := flags.String("state", "", "only those that are queued, running, done, failed or cancelled")
	flags.StringVar(&request.Template, "template", "", "only those of this `TEMPLATE`")
	limit := flags.Int("limit", 20, "how many to list")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *limit < 1 {
			return errors.New("--limit must be at least 1")
		}
		s, err := a.connect(command.Context())
		if err != nil {
			return err
		}
		defer s.Close()
		request.Args, _ = operator.Encode(map[string]string{"state": *state}) // Encoding a string cannot fail.
		jobs := []event.Job{}
		for more := true; more && len(jobs) < *limit; {
			request.Limit = min(*limit-len(jobs), event.MaxLimit)
			reply, err := s.Do(command.Context(), request)
			if err != nil {
				return afterRead(err)
			}
			var page []event.Job
			if err := json.Unmarshal(joinRecords(reply.Records), &page); err != nil {
				return err
			}
			jobs = append(jobs, page...)
			request.Cursor = reply.Cursor
			more = reply.Cursor != ""
		}
		return a.printJobs(jobs)
	}
	return command
}

func joinRecords(records []json.RawMessage) []byte {
	text, _ := json.Marshal(records) // The records arrived as valid JSON.
	return text
}

func (s *session) askJob(ctx context.Context, op event.Op, ticket string, args any) (event.Job, error) {
	return s.doJob(ctx, event.Request{Op: op, Key: rawjson.AppendString(nil, ticket)}, args)
}

func (s *session) doJob(ctx context.Context, request event.Request, args any) (job event.Job, err error) {
	if args != nil {
		if request.Args, err = operator.Encode(args); err != nil {
			return job, err
		}
	}
	request.Actor = operatorActor()
	reply, err := s.Do(ctx, request)
	if err != nil {
		return job, err
	}
	return job, json.Unmarshal(reply.Records[0], &job)
}

// awaitJob polls a job until it ends, and prints it. A job survives a restart of segundo, so the
// wait continues while segundo does not answer.
func (a *app) awaitJob(ctx context.Context, s *session, job event.Job) error {
	var bar progress
	var shown event.Job
	for polls := 1; !job.State.Ended(); polls++ {
		if job.Total != shown.Total || polls == 1 {
			bar.end()
			bar = a.newProgress(string(job.Op), orSpinner(job.Total))
			shown.Read = 0
		}
		bar.add(int(job.Read - shown.Read))
		if job.Error != "" && job.Error != shown.Error {
			a.note("Waiting: %s", job.Error)
		}
		shown = job
		if !retry.Sleep(ctx, min(firstJobPoll*time.Duration(polls), maxJobPoll)) {
			bar.end()
			return fmt.Errorf("the job goes on; `beds jobs wait %s` waits for it, and `beds jobs cancel` stops it", job.ID)
		}
		latest, err := s.askJob(ctx, event.OpJobStatus, job.ID, nil)
		cause, isEventError := errors.AsType[*event.Error](err)
		switch {
		case err == nil:
			job = latest
		case ctx.Err() != nil:
		// Interrupted: the next sleep reports it.
		case isEventError && cause.Retryable:
			job.Error = "segundo does not answer"
		default:
			bar.end()
			return err
		}
	}
	bar.end()
	return errors.Join(a.printJob(job), jobFailure(job))
}

// orSpinner returns the total for newProgress: -1, which shows a spinner, while it is unknown.
func orSpinner(total int64) int {
	if total == 0 {
		return -1
	}
	return int(total)
}

// jobFailure returns the error that an ended job should exit with, or nil. Records that a warehouse
// job leaves behind are not a failure, because they are still safely stored.
func jobFailure(job event.Job) error {
	switch {
	case job.State == event.JobFailed:
		return errors.New("the job failed: " + printable(job.Error))
	case job.State == event.JobCancelled:
		return errors.New("the job was cancelled")
	case job.Op == event.OpWarehouseRun:
		return nil
	case job.Left > 0:
		return fmt.Errorf("the job left %s", plural(int(job.Left), "record"))
	case job.Comparison != nil && !job.Comparison.Match:
		return errors.New("the two templates differ; if records were changed meanwhile, another run copies them")
	}
	return nil
}
