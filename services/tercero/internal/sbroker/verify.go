package sbroker

import (
	"context"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

// Verify answers a batch of session.verify tasks, with two reads for the whole batch.
func (p Pool) Verify(ctx context.Context, tasks []*worker.Task) {
	proofs := make(map[*worker.Task]token.Proof, len(tasks))
	var ids []string
	for _, task := range tasks {
		if proof, err := proofOf(&task.Request); err != nil {
			task.Fail(ctx, err, store.ErrUnreachable)
		} else {
			proofs[task] = proof
			ids = append(ids, proof.ID)
		}
	}
	if len(ids) == 0 {
		return
	}
	live, err := p.Accounts.Live(ctx, ids...)
	var used []*account.Session
	for _, proof := range proofs {
		if s := live[proof.ID]; s != nil && proof.Matches(s.Digest) {
			used = append(used, s)
		}
	}
	if err == nil {
		err = p.Accounts.Touch(ctx, used)
	}
	for task, proof := range proofs {
		s := live[proof.ID]
		tenant := task.Request.Tenant
		switch {
		case err != nil:
			task.Fail(ctx, err, store.ErrUnreachable)
		case s == nil || !proof.Matches(s.Digest):
			task.Refuse(account.ErrNoSession())
		case tenant != "" && tenant != s.User.Tenant:
			task.Refuse(errOtherTenant())
		default:
			reply, _ := shown(s.Shown(""), nil) // A session holds nothing that cannot be encoded.
			task.Reply(reply)
		}
	}
}

// proofOf reads a request's login token, or the token's id and digest. The gateway sends the latter, to
// keep tokens out of RabbitMQ.
func proofOf(r *event.Request) (token.Proof, error) {
	args, err := account.ReadArgs[struct {
		tokenArgs
		Session string `json:"session"`
		Digest  string `json:"digest"`
	}](r)
	if err != nil || args.Token == "" && args.Session != "" {
		return token.Proof{ID: args.Session, Digest: args.Digest}, err
	}
	proof, wellFormed := token.Login.Read(args.Token)
	if !wellFormed {
		return proof, account.ErrNoSession()
	}
	return proof, nil
}
