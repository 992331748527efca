package deadletters

import (
	"cmp"
	"context"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const (
	usualPage = 100
	// pageBytes is the size at which a page of letters ends early, and the size of a piece of dlq.body.
	pageBytes = 3 << 20
)

func (svc *Service) list(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args dlq.ListArgs
	cause := operator.ReadArgs(r, &args, "limit", "cursor")
	c, badChoice := choose(args.Selection, nil)
	if cause = cmp.Or(cause, badChoice); cause != nil {
		return event.Reply{}, cause
	}
	fields := withoutHistory
	if args.Full {
		fields = allFields
	}
	letters, more, err := svc.page(ctx, c, r, usualPage, fields)
	if err != nil {
		return event.Reply{}, err
	}
	if count := fitting(letters, func(l *letter) int { return min(l.Standing.Body.Bytes, inlineBytes) }); args.Full && count < len(letters) {
		letters = letters[:count]
		more = true
	}
	views, err := svc.view(ctx, letters, args.Full)
	reply := event.Reply{OK: true}
	size := 0
	for _, view := range views {
		record, err := operator.Encode(view)
		if err != nil {
			return event.Reply{}, err
		}
		size += len(record)
		if size > pageBytes && reply.Count > 0 {
			more = true
			break
		}
		reply.Records = append(reply.Records, record)
		reply.Count++
	}
	if more && err == nil {
		reply.Cursor = letters[reply.Count-1].Order
	}
	return reply, err
}

// one returns the letter that a request names. If the request asks for the original body, that replaces
// the edited one in the result.
func (svc *Service) one(ctx context.Context, r *event.Request) (*letter, dlq.ShowArgs, error) {
	var args dlq.ShowArgs
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return nil, args, cause
	}
	found, err := svc.byID(ctx, []string{clip.Short(args.Letter)}, allFields)
	l := found[args.Letter]
	switch {
	case err != nil:
		return nil, args, err
	case l == nil:
		return nil, args, noLetter(args.Letter)
	case args.Original && l.edited():
		// The original may name another template, so clear the template to mask every template's hidden
		// fields.
		l.Standing.Body = l.Original
		l.Standing.About.Folded = ""
	}
	return l, args, nil
}

func (svc *Service) show(ctx context.Context, r *event.Request) (event.Reply, error) {
	l, _, err := svc.one(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	views, err := svc.view(ctx, []*letter{l}, true)
	if err != nil {
		return event.Reply{}, err
	}
	return operator.Records(views...)
}

func (svc *Service) body(ctx context.Context, r *event.Request) (event.Reply, error) {
	l, args, err := svc.one(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	hidden, err := svc.registry.Hidden(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	data, err := svc.readBody(ctx, l)
	if err != nil {
		return event.Reply{}, err
	}
	shown, masked := secretsOf(l, hidden).mask(data)
	if args.Offset < 0 || args.Offset > len(shown) {
		return event.Reply{}, operator.Invalid("offset", "offset must be from 0 to %d", len(shown))
	}
	p := dlq.Piece{Data: shown[args.Offset:], Masked: masked}
	if len(p.Data) > pageBytes {
		p.Data = p.Data[:pageBytes]
		p.Next = args.Offset + pageBytes
	}
	return operator.Records(p)
}

func (svc *Service) readBody(ctx context.Context, l *letter) ([]byte, error) {
	bodies, err := svc.readBodies(ctx, l.Standing.Body)
	if err != nil {
		return nil, err
	}
	if bodies[0] == nil || l.Standing.State == dlq.Discarded {
		return nil, discarded(l)
	}
	return bodies[0], nil
}

func discarded(l *letter) *event.Error {
	return event.Errorf(event.CodeNotFound, "", "the dead letter %s was discarded, and its body is gone", l.ID)
}

// find answers dlq.find: whether one of the actor's own requests is a dead letter. A replayed request
// counts as pending again.
func (svc *Service) find(ctx context.Context, r *event.Request) (event.Reply, error) {
	id, cause := operator.SubjectID(r)
	if cause != nil {
		return event.Reply{}, cause
	}
	actor := ""
	if r.Actor != nil {
		actor = r.Actor.ID
	}
	filter := and(among("requests", []string{requestName(r.Tenant, actor, r.Template, id)}), "state", bson.M{"$ne": dlq.Replayed})
	letters, err := svc.letters.Find(ctx, filter, withoutHistory.find().SetSort(bson.M{"touched": -1}).SetLimit(1))
	if err != nil {
		return event.Reply{}, err
	}
	if len(letters) == 0 {
		return operator.Records(event.RequestStatus{ID: id, State: event.RequestPending})
	}
	// The reason for an internal or broker failure is for operators only, and this caller may be an
	// outsider.
	s := &letters[0].Standing
	why := event.Errorf(s.Code, s.Field, "%s", s.Reason)
	if s.Code == event.CodeInternal || s.Code == bus.CodeBroker {
		why = event.Errorf(event.CodeDeadLettered, "", "it could not be applied, and was kept for an operator")
	}
	if s.State == dlq.Discarded {
		why.Message += "; an operator has discarded it"
	}
	return operator.Records(event.RequestStatus{ID: id, State: event.RequestDead, Error: why})
}
