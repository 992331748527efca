package sbroker

import (
	"context"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

// Verify answers session.verify jobs with two reads for them all.
func (p Pool) Verify(ctx context.Context, jobs []*worker.Task) {
	proofs := make(map[*worker.Task]token.Proof, len(jobs))
	var ids []string
	for _, job := range jobs {
		if proof, err := proofOf(&job.Request); err != nil {
			job.Fail(ctx, err, store.ErrUnreachable)
		} else {
			proofs[job], ids = proof, append(ids, proof.ID)
		}
	}
	if len(ids) == 0 {
		return
	}
	live, err := p.Book.Live(ctx, ids...)
	var used []*account.Session
	for _, proof := range proofs {
		if s := live[proof.ID]; s != nil && proof.Matches(s.Digest) {
			used = append(used, s)
		}
	}
	if err == nil {
		err = p.Book.Touch(ctx, used)
	}
	for job, proof := range proofs {
		switch s, tenant := live[proof.ID], job.Request.Tenant; {
		case err != nil:
			job.Fail(ctx, err, store.ErrUnreachable)
		case s == nil || !proof.Matches(s.Digest):
			job.Refuse(account.ErrNoSession())
		case tenant != "" && tenant != s.User.Tenant:
			job.Refuse(errOtherTenant())
		default:
			reply, _ := shown(s.Shown(""), nil) // A session holds nothing that cannot be encoded.
			job.Reply(reply)
		}
	}
}

// proofOf also takes a token's id and digest, with which the gateway keeps tokens out of RabbitMQ.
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
