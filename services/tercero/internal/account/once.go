package account

import (
	"context"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Edit is a change to one user.
type Edit struct {
	Op event.Op
	// User is nil for a create.
	User *User
	// Set has the fields' new values, each of its field's type.
	Set map[string]any
	// EndsSessions ends the user's sessions in the same commit as the change, so none outlives it even for
	// a moment.
	EndsSessions bool
	// IfUnchanged applies the edit only if the user has not changed since it was read. Set it when a
	// password or token authorised the edit, since a concurrent change may have made that invalid.
	IfUnchanged bool
}

// Once applies and audits a request's edit unless its receipt answers it. The receipt is read first,
// because a repeat may bring a password or token that its first copy has used up.
func (repo *Repository) Once(ctx context.Context, r *event.Request, plan func() (Edit, error)) (event.Reply, error) {
	w := &store.Write{Key: store.KeyOf(repo.Users, r), Fingerprint: fingerprint(r), Origin: store.Origin{Request: r}}
	answered, err := repo.answer(ctx, w)
	if !answered && err == nil {
		if err = repo.apply(ctx, w, plan); err != nil {
			// Another copy of the request may have committed first, and caused this failure.
			if overtaken, _ := repo.answer(ctx, w); overtaken {
				err = nil
			}
		}
	}
	if err != nil {
		return event.Reply{}, err
	}
	if !w.Reply.OK {
		return reword(w.Reply), nil
	}
	// The steps below run for a repeat too, since the first copy may have crashed just after its commit.
	id, _ := rawjson.Text(rawjson.Member(w.Reply.Records[0], "id"))
	repo.Audit(ctx, r, id, string(rawjson.Member(w.Reply.Records[0], "version")))
	if r.Op != event.OpUserRegister {
		err = repo.dropEnded(ctx, id)
	}
	return w.Reply, err
}

// answer fills w's reply from its receipt, and reports whether there was one.
func (repo *Repository) answer(ctx context.Context, w *store.Write) (bool, error) {
	receipts, err := repo.Store.Receipts(ctx, []store.Subject{{Template: repo.Users, Key: w.Key}})
	receipt, found := receipts[w.Key]
	if !found {
		return false, err
	}
	w.Replay(receipt)
	return w.Err == nil, w.Err
}

func (repo *Repository) apply(ctx context.Context, w *store.Write, plan func() (Edit, error)) error {
	edit, err := plan()
	if err != nil {
		return err
	}
	var cause *event.Error
	if w.Change, cause = repo.changeOf(edit); cause != nil {
		return cause
	}
	repo.Store.Write(ctx, []*store.Write{w})
	return w.Err
}

func (repo *Repository) changeOf(edit Edit) (*template.Change, *event.Error) {
	r := event.Request{Op: edit.Op}
	if edit.User != nil {
		r.Key = rawjson.AppendString(nil, edit.User.ID)
	}
	if len(edit.Set) > 0 {
		r.Data, _ = operator.Encode(edit.Set) // Its values have been read from JSON.
	}
	if edit.EndsSessions {
		r.Inc = []byte(`{"epoch":1}`)
	}
	if edit.IfUnchanged {
		r.IfVersion = &edit.User.Version
	}
	if edit.Op == event.OpDelete {
		r.Select = []string{"id", "version"}
	}
	return repo.Users.NewChange(&r)
}

// fingerprint hashes a request without its secrets, because a fast hash of a password would let a reader
// of the receipts guess it. It keeps a reset token's public id, which is all that distinguishes one user's
// reset from another's.
func fingerprint(r *event.Request) store.Digest {
	public := *r
	if rawjson.KindOf(r.Args) == rawjson.Object {
		public.Args = []byte{'{'}
		for name, value := range rawjson.Members(r.Args) {
			if slices.Contains([]string{"email", "name", "profile", "roles", "tenant"}, string(name)) {
				public.Args = append(rawjson.AppendName(public.Args, string(name)), value...)
			} else if string(name) == "token" {
				text, _ := rawjson.Text(value)
				proof, _ := token.Reset.Read(text)
				public.Args = rawjson.AppendString(rawjson.AppendName(public.Args, "token"), proof.ID)
			}
		}
		public.Args = append(public.Args, '}')
	}
	return store.Fingerprint(&public)
}

// reword replaces the store's generic errors with ones that speak of users.
func reword(reply event.Reply) event.Reply {
	switch cause := reply.Error; {
	case cause == nil:
	case cause.Code == event.CodeConflict && cause.Field != "id":
		reply.Error = event.Errorf(event.CodeConflict, "email", "a user with this email exists")
	case cause.Code == event.CodeVersionMismatch:
		reply.Error = event.Errorf(event.CodeConflict, "", "the user was changed meanwhile; send the request again with a new id")
	case cause.Code == event.CodeNotFound:
		reply.Error = errNoUser()
	}
	return reply
}
