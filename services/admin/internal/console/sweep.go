package console

import (
	"slices"
	"sync"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

const keptSweeps = 100

// sweeps tracks the replays and discards of many letters, which take one request for each page of letters.
// A sweep goes on when the browser leaves, and stops when this admin does. The letters that it has not
// reached are left unchanged.
type sweeps struct {
	mu  sync.Mutex
	all []*progress
}

type progress struct {
	ID, Doing, Did string
	// Total is counted at the start.
	Total int
	dlq.Counts
	// Ended means that the sweep no longer runs. Finished means that it ended by reaching every letter,
	// not by a stop or a failure.
	Stopping, Ended, Finished bool
	Failure                   *event.Error
}

// Reached counts the letters that were dealt with, or left out.
func (p progress) Reached() int { return p.Done + p.TooOld + p.Commands + p.Redacted }

// change calls edit on a sweep, and returns a copy of it.
func (s *sweeps) change(id string, edit func(*progress)) (progress, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := slices.IndexFunc(s.all, func(p *progress) bool { return p.ID == id })
	if at < 0 {
		return progress{}, event.Errorf(event.CodeNotFound, "", "this admin knows of no such replay or discard; the audit trail has what was done")
	}
	edit(s.all[at])
	return *s.all[at], nil
}

// running returns copies of those that have not ended.
func (s *sweeps) running() (found []progress) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.all {
		if !p.Ended {
			found = append(found, *p)
		}
	}
	return found
}

func (s *sweeps) add(p *progress) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at := slices.IndexFunc(s.all, func(old *progress) bool { return old.Ended }); at >= 0 && len(s.all) >= keptSweeps {
		s.all = slices.Delete(s.all, at, at+1)
	}
	s.all = append(s.all, p)
}

func (pr *pageRequest) startSweep(r event.Request, start progress) (id string) {
	start.ID = ids.New()
	pr.sweeps.add(&start)
	go pr.sweep(start.ID, pr.who, r)
	return start.ID
}

func (c *console) sweep(id string, who *identity, r event.Request) {
	for ended := false; !ended; {
		reply, err := c.send(c.life, who, r)
		counts, err := one[dlq.Counts](reply, err)
		r.Cursor = reply.Cursor
		// change cannot fail here, because a sweep is only dropped after it has ended.
		_, _ = c.sweeps.change(id, func(p *progress) {
			p.Done += counts.Done
			p.TooOld += counts.TooOld
			p.Commands += counts.Commands
			p.Redacted += counts.Redacted
			p.Total = max(p.Total, p.Reached())
			if err != nil {
				p.Failure = causeOf(err)
			}
			p.Finished = err == nil && r.Cursor == ""
			p.Ended = p.Finished || err != nil || p.Stopping
			ended = p.Ended
		})
	}
}

func (pr *pageRequest) sweepProgress() (*page, error) {
	load := func() (any, bool, error) {
		p, err := pr.sweeps.change(pr.r.PathValue("id"), func(*progress) {})
		return p, !p.Ended, err
	}
	return livePage("progress", "Dead letters", load)
}

func (pr *pageRequest) stopSweep() (*page, error) {
	p, err := pr.sweeps.change(pr.r.PathValue("id"), func(p *progress) { p.Stopping = true })
	if err != nil {
		return nil, err
	}
	return pr.redirect("/progress/"+p.ID, "")
}
