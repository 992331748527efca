package mbroker

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver/internal/intake"
)

// Schema serves schema.plan and schema.apply for one store.
type Schema struct {
	Kind template.Store
	WBID string
	Log  zerolog.Logger
	// Review makes this node compare its templates with their tables now, without waiting for its timer.
	Review func(context.Context)
	// Operated records each attempted change in the audit trail.
	Operated func(context.Context, node.Operation)

	store     store.Migrator
	templates *template.Set
	// tenant is set on a dedicated tenant's lane.
	tenant string
}

func (s Schema) handle(ctx context.Context, task *worker.Task) {
	args, templates, cause := s.read(&task.Request)
	if cause != nil {
		task.Refuse(cause)
		return
	}
	if len(templates) == 1 && templates[0].Store != s.Kind {
		task.HandOver(intake.Lane(templates[0].Store.ObjectKey(), s.tenant), nil)
		return
	}
	reply, err := s.serve(ctx, &task.Request, args, templates)
	if err != nil {
		task.Fail(ctx, err, store.ErrUnreachable)
		return
	}
	task.Reply(reply)
}

// serve plans the changes, and for schema.apply makes them. It needs no receipt, because a repeated
// request plans again and finds nothing left to do.
func (s Schema) serve(ctx context.Context, r *event.Request, args event.SchemaArgs, templates []*template.Template) (event.Reply, error) {
	if r.Op == event.OpSchemaApply {
		defer s.Review(ctx)
	}
	reply := event.Reply{OK: true}
	for _, t := range templates {
		changes, err := store.Plan(ctx, s.store, t)
		if err != nil {
			return event.Reply{}, err
		}
		for _, change := range changes {
			if r.Op == event.OpSchemaApply {
				if err := s.apply(ctx, r, t, &change, args.AllowDataLoss); err != nil {
					return event.Reply{}, err
				}
			}
			record, _ := json.Marshal(change.SchemaChange) // It holds only strings and booleans.
			reply.Records = append(reply.Records, record)
			reply.Count++
		}
	}
	return reply, nil
}

// apply makes one change, and records the result in it. A refused change gets an Obstacle and is
// not an error, so the other changes still go ahead.
func (s Schema) apply(ctx context.Context, r *event.Request, t *template.Template, change *store.Alteration, allowDataLoss bool) error {
	if change.Obstacle == "" && change.Lossy && !allowDataLoss {
		change.Obstacle = "it could lose data, so it needs --allow-data-loss"
	}
	if change.Obstacle != "" {
		return nil
	}
	err := s.store.Alter(ctx, t, *change)
	// Audit the change and not the request's args. Those may hold template files, which would reveal
	// the defaults of hidden fields.
	command := *r
	command.Template = t.Name
	args, _ := operator.Encode(map[string]any{"change": change.Change, "allow_data_loss": allowDataLoss}) // A string and a flag.
	s.Operated(ctx, node.Operation{Request: &command, Args: args, Err: err})
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		change.Obstacle = refusal.Message
		return nil
	}
	change.Applied = err == nil
	if change.Applied {
		s.Log.Info().Str("template", t.Name).Str("change", change.Change).Str("request_id", r.ID).Msg("the schema was changed")
	}
	return err
}

// read returns the request's args, and the managed templates that it concerns.
func (s Schema) read(r *event.Request) (args event.SchemaArgs, templates []*template.Template, cause *event.Error) {
	if cause := operator.ReadArgs(r, &args, "template"); cause != nil {
		return args, nil, cause
	}
	set := s.templates
	if args.Files != nil {
		var err error
		if set, err = template.Parse(args.Files, s.WBID); err != nil {
			return args, nil, event.Errorf(event.CodeInvalid, "args", "%v", err)
		}
	}
	if r.Template == "" {
		return args, slices.DeleteFunc(set.In(s.Kind), func(t *template.Template) bool { return !t.Managed }), nil
	}
	// Lookup cannot be used here: it refuses templates that disagree with their tables, and those
	// are the ones to fix.
	at := slices.IndexFunc(set.All(), func(t *template.Template) bool { return strings.EqualFold(t.Name, r.Template) })
	if at < 0 {
		_, cause = set.Lookup(r.Template)
		return args, nil, cause
	}
	if t := set.All()[at]; !t.Managed {
		return args, nil, event.Errorf(event.CodeInvalid, "template", "%s is not a managed template, so BEDS never alters its table", t.Name)
	}
	return args, set.All()[at : at+1], nil
}
