package console

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// everyLetter is the id in a path that means all groups.
	everyLetter = "all"
	// groupIDLength tells a group's id from a letter's, which is longer.
	groupIDLength = 8
	// outcomeTimeout is how long a replayed letter's page waits to learn what became of it.
	outcomeTimeout = 30 * time.Second
)

type groupsData struct {
	State  dlq.State
	Groups []dlq.Group
	Total  int
	Sweeps []progress
}

func (pr *pageRequest) groups(ids ...string) (data groupsData, err error) {
	data.State = cmp.Or(dlq.State(pr.query.Get("state")), dlq.Dead)
	data.Groups, err = all[dlq.Group](pr.read(pr.ctx, request(event.OpDLQGroups, dlq.Selection{Letters: ids, State: data.State})))
	for at, g := range data.Groups {
		data.Total += g.Count
		data.Groups[at].Cause = strings.ReplaceAll(g.Cause, "…, ", "") // A list of values reads better as one gap.
	}
	return data, err
}

func (pr *pageRequest) deadGroups() (*page, error) {
	data, err := pr.groups()
	data.Sweeps = pr.sweeps.running()
	return &page{template: "dead-groups", Title: "Dead letters", Data: data}, err
}

type groupData struct {
	groupsData
	ID, Cursor string
	Letters    []dlq.Letter
}

// deadLetters shows a group or a letter, as the id says.
func (pr *pageRequest) deadLetters() (_ *page, err error) {
	data := groupData{ID: pr.r.PathValue("id")}
	if len(data.ID) != groupIDLength {
		return pr.letter()
	}
	if data.groupsData, err = pr.groups(data.ID); err != nil {
		return nil, err
	}
	r := request(event.OpDLQList, dlq.Selection{Letters: []string{data.ID}, State: data.State})
	r.Limit = pageSize
	r.Cursor = pr.query.Get("cursor")
	reply, err := pr.read(pr.ctx, r)
	data.Cursor = reply.Cursor
	data.Letters, err = all[dlq.Letter](reply, err)
	return &page{template: "dead-group", Title: "Dead letters", Data: data}, err
}

type letterData struct {
	dlq.Letter
	Text     string
	Editable bool
	Force    bool
	Refusal  *event.Error
	// Outcome is what became of a replay. Record is the page of the record that it wrote.
	Outcome event.RequestState
	Record  string
}

func (pr *pageRequest) readLetter(original bool) (data letterData, err error) {
	data.Letter, err = one[dlq.Letter](pr.read(pr.ctx, request(event.OpDLQShow, dlq.ShowArgs{Letter: pr.r.PathValue("id"), Original: original})))
	if data.Body != nil {
		data.Text = pretty([]byte(*data.Body))
		data.Editable = true
	}
	return data, err
}

func (pr *pageRequest) letter() (*page, error) {
	data, err := pr.readLetter(pr.query.Has("original"))
	if err != nil {
		return nil, err
	}
	pr.findOutcome(&data)
	p := &page{template: "dead-letter", Title: "Dead letter", Data: data}
	began := time.Now()
	if data.Outcome != event.RequestPending {
		return p, nil
	}
	p.refresh = func() (any, bool, error) {
		last := time.Since(began) > outcomeTimeout
		pr.findOutcome(&data)
		if data.Outcome == event.RequestApplied {
			return data, false, nil
		}
		again, err := pr.readLetter(pr.query.Has("original"))
		if last || again.State != dlq.Replayed {
			return again, false, err
		}
		return data, true, err
	}
	return p, nil
}

// findOutcome looks up the receipt of a replayed write. A receipt that holds a refusal may date from
// before the replay, so it counts as pending.
func (pr *pageRequest) findOutcome(l *letterData) {
	if l.State != dlq.Replayed || l.RequestID == "" || l.Template == "" {
		return
	}
	asker := &identity{actor: event.Actor{ID: l.Actor, Roles: []string{event.RoleOperator}}}
	if l.Actor == "" {
		asker = nil
	}
	ctx, cancel := context.WithTimeout(pr.ctx, verifyTimeout)
	defer cancel()
	status, err := one[event.RequestStatus](pr.send(ctx, asker, event.Request{
		Op: event.OpRequestStatus, Template: l.Template, Tenant: l.Tenant, Key: rawjson.AppendString(nil, l.RequestID),
	}))
	switch {
	case err != nil && !errors.Is(err, event.CodeTimeout): // The letter is still worth showing.
	case status.State == event.RequestApplied:
		l.Outcome = event.RequestApplied
		if t, err := pr.describe(l.Template); err == nil && status.Outcome != nil && len(status.Outcome.Records) == 1 {
			l.Record = recordURL(t, status.Outcome.Records[0], l.Tenant)
		}
	case time.Since(l.History[len(l.History)-1].At) < outcomeTimeout:
		l.Outcome = event.RequestPending
	}
}

func (pr *pageRequest) editLetter() (*page, error) {
	data, err := pr.readLetter(false)
	if err == nil && !data.Editable {
		err = event.Errorf(event.CodeInvalid, "", "this body is large, discarded or not text, so it cannot be edited here; `beds dlq replay --body` takes a file")
	}
	return &page{template: "dead-edit", Title: "Edit a dead letter", Data: data}, err
}

// replayEdit replays a letter with an edited body, which it passes on without decoding. After a refusal it
// shows the editor again, with the operator's text.
func (pr *pageRequest) replayEdit() (*page, error) {
	form, err := pr.form(maxFormBytes)
	if err != nil {
		return nil, err
	}
	id := pr.r.PathValue("id")
	args := dlq.ReplayArgs{Selection: dlq.Selection{Letters: []string{id}}, Force: form.Has("force")}
	if args.Body, err = rawjson.Check([]byte(form.Get("body"))); err != nil {
		err = event.Errorf(event.CodeInvalid, "body", "the edited body is not JSON: %v", err)
	} else if _, err = pr.ask(*request(event.OpDLQReplay, args)); err == nil {
		return pr.redirect("/dead-letters/"+id, "Replayed with your edit.")
	}
	data, unread := pr.readLetter(false)
	if unread != nil {
		data.ID = id
	}
	data.Text = form.Get("body")
	data.Force = args.Force
	data.Refusal = causeOf(err)
	return &page{template: "dead-edit", Title: "Edit a dead letter", Data: data, refusal: data.Refusal}, nil
}

// letterBody sends a body as a download, so that the browser never renders it as a page.
func (pr *pageRequest) letterBody() (*page, error) {
	var body []byte
	args := dlq.ShowArgs{Letter: pr.r.PathValue("id"), Original: pr.query.Has("original")}
	for more := true; more; more = args.Offset > 0 {
		piece, err := one[dlq.Piece](pr.read(pr.ctx, request(event.OpDLQBody, args)))
		if err != nil {
			return nil, err
		}
		body = append(body, piece.Data...)
		args.Offset = piece.Next
	}
	pr.w.Header().Set("Content-Type", "application/octet-stream")
	pr.w.Header().Set("Content-Disposition", `attachment; filename="`+args.Letter+`.json"`)
	_, _ = pr.w.Write(body) // A failure means that the browser has gone.
	return nil, nil
}

var letterActions = map[string]struct {
	op          event.Op
	doing, done string
}{
	"replay":  {event.OpDLQReplay, "Replaying", "Replayed"},
	"discard": {event.OpDLQDiscard, "Discarding", "Discarded"},
}

// commandLetters acts on one letter at once, and on a group or all of them as a sweep.
func (pr *pageRequest) commandLetters() (*page, error) {
	id := pr.r.PathValue("id")
	action, known := letterActions[pr.r.PathValue("action")]
	if !known {
		return pr.notFound()
	}
	form, err := pr.form(smallFormBytes)
	if err != nil {
		return nil, err
	}
	args := dlq.ReplayArgs{Selection: dlq.Selection{Letters: []string{id}}, Force: form.Has("force") && action.op == event.OpDLQReplay}
	if id == everyLetter {
		args.Selection = dlq.Selection{All: true}
	} else if len(id) != groupIDLength {
		if _, err := pr.ask(*request(action.op, args)); err != nil {
			return nil, err
		}
		return pr.redirect("/dead-letters/"+id, action.done+" the letter.")
	}
	if err := pr.needBroker(); err != nil {
		return nil, err
	}
	pr.query.Del("state")
	chosen, err := pr.groups(args.Letters...)
	if err != nil {
		return nil, err
	}
	return pr.redirect("/progress/"+pr.startSweep(*request(action.op, args), progress{Doing: action.doing, Did: action.done, Total: chosen.Total}), "")
}
