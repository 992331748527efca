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
	// everyLetter stands in a path for all groups. A group's id is shorter than a letter's.
	everyLetter   = "all"
	groupIDLength = 8
	// outcomePatience is how long a replayed letter's page waits to learn what became of it.
	outcomePatience = 30 * time.Second
)

type groupsData struct {
	State  dlq.State
	Groups []dlq.Group
	Total  int
	Sweeps []progress
}

func (v *pageRequest) groups(ids ...string) (data groupsData, err error) {
	data.State = cmp.Or(dlq.State(v.query.Get("state")), dlq.Dead)
	data.Groups, err = all[dlq.Group](v.read(v.ctx, request(event.OpDLQGroups, dlq.Selection{Letters: ids, State: data.State})))
	for at, g := range data.Groups {
		data.Total += g.Count
		data.Groups[at].Cause = strings.ReplaceAll(g.Cause, "…, ", "") // A list of values reads better as one gap.
	}
	return data, err
}

func (v *pageRequest) deadGroups() (*page, error) {
	data, err := v.groups()
	data.Sweeps = v.sweeps.running()
	return &page{template: "dead-groups", Title: "Dead letters", Data: data}, err
}

type groupData struct {
	groupsData
	ID, Cursor string
	Letters    []dlq.Letter
}

// deadLetters shows a group or a letter, as the id says.
func (v *pageRequest) deadLetters() (_ *page, err error) {
	data := groupData{ID: v.r.PathValue("id")}
	if len(data.ID) != groupIDLength {
		return v.letter()
	}
	if data.groupsData, err = v.groups(data.ID); err != nil {
		return nil, err
	}
	r := request(event.OpDLQList, dlq.Selection{Letters: []string{data.ID}, State: data.State})
	r.Limit, r.Cursor = pageSize, v.query.Get("cursor")
	reply, err := v.read(v.ctx, r)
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

func (v *pageRequest) readLetter(original bool) (data letterData, err error) {
	data.Letter, err = one[dlq.Letter](v.read(v.ctx, request(event.OpDLQShow, dlq.ShowArgs{Letter: v.r.PathValue("id"), Original: original})))
	if data.Body != nil {
		data.Text, data.Editable = pretty([]byte(*data.Body)), true
	}
	return data, err
}

func (v *pageRequest) letter() (*page, error) {
	data, err := v.readLetter(v.query.Has("original"))
	if err != nil {
		return nil, err
	}
	v.findOutcome(&data)
	p, began := &page{template: "dead-letter", Title: "Dead letter", Data: data}, time.Now()
	if data.Outcome != event.RequestPending {
		return p, nil
	}
	p.refresh = func() (any, bool, error) {
		last := time.Since(began) > outcomePatience
		if v.findOutcome(&data); data.Outcome == event.RequestApplied {
			return data, false, nil
		}
		again, err := v.readLetter(v.query.Has("original"))
		if last || again.State != dlq.Replayed {
			return again, false, err
		}
		return data, true, err
	}
	return p, nil
}

// findOutcome asks for the write's receipt. A refusal there may be the first one, so it counts as pending.
func (v *pageRequest) findOutcome(l *letterData) {
	if l.State != dlq.Replayed || l.RequestID == "" || l.Template == "" {
		return
	}
	asker := &identity{actor: event.Actor{ID: l.Actor, Roles: []string{event.RoleOperator}}}
	if l.Actor == "" {
		asker = nil
	}
	ctx, cancel := context.WithTimeout(v.ctx, verifyPatience)
	defer cancel()
	status, err := one[event.RequestStatus](v.send(ctx, asker, event.Request{
		Op: event.OpRequestStatus, Template: l.Template, Tenant: l.Tenant, Key: rawjson.AppendString(nil, l.RequestID),
	}))
	switch {
	case err != nil && !errors.Is(err, event.CodeTimeout): // The letter is still worth showing.
	case status.State == event.RequestApplied:
		l.Outcome = event.RequestApplied
		if t, err := v.describe(l.Template); err == nil && status.Outcome != nil && len(status.Outcome.Records) == 1 {
			l.Record = recordURL(t, status.Outcome.Records[0], l.Tenant)
		}
	case time.Since(l.History[len(l.History)-1].At) < outcomePatience:
		l.Outcome = event.RequestPending
	}
}

func (v *pageRequest) editLetter() (*page, error) {
	data, err := v.readLetter(false)
	if err == nil && !data.Editable {
		err = event.Errorf(event.CodeInvalid, "", "this body is large, discarded or not text, so it cannot be edited here; `beds dlq replay --body` takes a file")
	}
	return &page{template: "dead-edit", Title: "Edit a dead letter", Data: data}, err
}

// replayEdit passes the text on undecoded. After a refusal the editor still holds it.
func (v *pageRequest) replayEdit() (*page, error) {
	form, err := v.form(maxFormBytes)
	if err != nil {
		return nil, err
	}
	id := v.r.PathValue("id")
	args := dlq.ReplayArgs{Selection: dlq.Selection{Letters: []string{id}}, Force: form.Has("force")}
	if args.Body, err = rawjson.Check([]byte(form.Get("body"))); err != nil {
		err = event.Errorf(event.CodeInvalid, "body", "the edited body is not JSON: %v", err)
	} else if _, err = v.ask(*request(event.OpDLQReplay, args)); err == nil {
		return v.redirect("/dead-letters/"+id, "Replayed with your edit.")
	}
	data, unread := v.readLetter(false)
	if unread != nil {
		data.ID = id
	}
	data.Text, data.Force, data.Refusal = form.Get("body"), args.Force, causeOf(err)
	return &page{template: "dead-edit", Title: "Edit a dead letter", Data: data, refusal: data.Refusal}, nil
}

// letterBody is a download, so that the browser never takes a body for a page.
func (v *pageRequest) letterBody() (*page, error) {
	var body []byte
	args := dlq.ShowArgs{Letter: v.r.PathValue("id"), Original: v.query.Has("original")}
	for more := true; more; more = args.Offset > 0 {
		piece, err := one[dlq.Piece](v.read(v.ctx, request(event.OpDLQBody, args)))
		if err != nil {
			return nil, err
		}
		body, args.Offset = append(body, piece.Data...), piece.Next
	}
	v.w.Header().Set("Content-Type", "application/octet-stream")
	v.w.Header().Set("Content-Disposition", `attachment; filename="`+args.Letter+`.json"`)
	_, _ = v.w.Write(body) // A failure means that the browser has gone.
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
func (v *pageRequest) commandLetters() (*page, error) {
	id := v.r.PathValue("id")
	action, known := letterActions[v.r.PathValue("action")]
	if !known {
		return v.notFound()
	}
	form, err := v.form(smallFormBytes)
	if err != nil {
		return nil, err
	}
	args := dlq.ReplayArgs{Selection: dlq.Selection{Letters: []string{id}}, Force: form.Has("force") && action.op == event.OpDLQReplay}
	if id == everyLetter {
		args.Selection = dlq.Selection{All: true}
	} else if len(id) != groupIDLength {
		if _, err := v.ask(*request(action.op, args)); err != nil {
			return nil, err
		}
		return v.redirect("/dead-letters/"+id, action.done+" the letter.")
	}
	if err := v.needBroker(); err != nil {
		return nil, err
	}
	v.query.Del("state")
	chosen, err := v.groups(args.Letters...)
	if err != nil {
		return nil, err
	}
	return v.redirect("/progress/"+v.startSweep(*request(action.op, args), progress{Doing: action.doing, Did: action.done, Total: chosen.Total}), "")
}
