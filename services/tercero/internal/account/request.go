package account

import (
	"context"
	"errors"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// ReadArgs is a stricter [operator.ReadArgs], whose errors name an argument as a form would: "email", not
// "args.email". It refuses names that are not in lower case, so that a secret can be recognised by its
// name. It also refuses what the decoder would silently change: a name that is given twice, and text that
// is not Unicode.
func ReadArgs[T any](r *event.Request, takes ...string) (args T, err error) {
	if rawjson.KindOf(r.Args) == rawjson.Object {
		seen := map[string]bool{}
		for member, value := range rawjson.Members(r.Args) {
			name := string(member)
			_, isText := rawjson.Text(value)
			switch {
			case strings.Trim(name, "abcdefghijklmnopqrstuvwxyz_") != "":
				return args, event.Errorf(event.CodeInvalid, "args", "the names of the args of %s are in lower case", r.Op)
			case seen[name]:
				return args, event.Errorf(event.CodeInvalid, clip.Short(name), "%s is given twice", clip.Short(name))
			case rawjson.KindOf(value) == rawjson.String && !isText:
				return args, event.Errorf(event.CodeInvalid, clip.Short(name), "%s is not valid Unicode", clip.Short(name))
			}
			seen[name] = true
		}
	}
	if cause := operator.ReadArgs(r, &args, append(takes, "template")...); cause != nil {
		cause.Field = strings.TrimPrefix(cause.Field, "args.")
		return args, cause
	}
	return args, nil
}

// SourceOf returns where a guess comes from: the gateway's caller, or what a trusted service says.
func SourceOf(r *event.Request, given string) string {
	if Trusted(r.Actor) {
		return clip.Short(given)
	}
	return r.Actor.ID
}

// Fetch answers a query of one of the two templates.
func (repo *Repository) Fetch(ctx context.Context, t *template.Template, r *event.Request) (event.Reply, error) {
	if !Trusted(r.Actor) {
		return event.Reply{}, event.Errorf(event.CodeForbidden, "template", "%s needs the role %s", t.Name, event.RoleOperator)
	}
	reply, err := store.Answer(ctx, repo.Store, t, *r)
	if errors.Is(reply.Err(), event.CodeNotFound) {
		reply.Error = event.Errorf(event.CodeNotFound, "key", "%s has no record with that key", t.Name)
	}
	return reply, err
}
