package gateway

import (
	"context"
	"encoding/json"
	"maps"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// loginLife is how long tercero's answer about a token is trusted, counted from when it was asked for. A
	// revocation therefore takes effect within this time, even if no message reaches the gateway.
	loginLife = 1500 * time.Millisecond
	// refreshBeat aligns early refreshes to common ticks, so that many tokens share one message and one query.
	refreshBeat = loginLife / 3
	// verifyTimeout is how long tercero has to answer before the call gets 503.
	verifyTimeout = 3 * time.Second
)

// logins caches what tercero says of login tokens.
type logins struct {
	client    *client.Client
	rateLimit int

	mu      sync.Mutex
	byProof map[token.Proof]*login
	purgeAt int
}

// login holds a token's current verdict and its next. The next is fetched early, so that a busy token never
// waits.
type login struct{ current, next *verdict }

// verdict is tercero's answer about a token. user and cause may be read once done is closed.
type verdict struct {
	asked time.Time
	done  chan struct{}
	user  *caller
	cause *event.Error
}

func (v *verdict) fresh() bool { return v != nil && time.Since(v.asked) < loginLife }

func (v *verdict) ready() bool {
	select {
	case <-v.done:
		return true
	default:
		return false
	}
}

func (ls *logins) knows(proof token.Proof) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.byProof[proof] != nil
}

func (ls *logins) verify(ctx context.Context, proof token.Proof) (*caller, *event.Error) {
	v := ls.verdictOn(proof)
	select {
	case <-v.done:
		return v.user, v.cause
	case <-ctx.Done():
		return nil, event.Errorf(event.CodeUnavailable, "", "the call ended before its token was verified")
	}
}

func (ls *logins) verdictOn(proof token.Proof) *verdict {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l := ls.byProof[proof]
	if l == nil {
		if len(ls.byProof) >= ls.purgeAt {
			maps.DeleteFunc(ls.byProof, func(_ token.Proof, old *login) bool { return !old.current.fresh() && !old.next.fresh() })
			ls.purgeAt = max(firstPurge, 2*len(ls.byProof))
		}
		l = &login{}
		ls.byProof[proof] = l
	}
	if l.next != nil && (!l.current.fresh() || l.next.ready() && (l.next.cause == nil || !l.next.cause.Retryable)) {
		l.current, l.next = l.next, nil
	}
	switch {
	case !l.current.fresh():
		l.current = ls.ask(proof, time.Now())
	case l.next == nil && time.Since(l.current.asked) > loginLife/2 && l.current.ready() && l.current.user != nil:
		l.next = ls.ask(proof, refreshTime(l.current.asked, time.Now()))
	}
	return l.current
}

// refreshTime returns when to refresh a verdict: at the next tick, or now if that tick is too close to its
// expiry.
func refreshTime(asked, now time.Time) time.Time {
	beat := now.Add(refreshBeat - time.Duration(now.UnixNano())%refreshBeat)
	if beat.Sub(asked) > loginLife-refreshBeat/2 {
		return now
	}
	return beat
}

// ask verifies a token with tercero, in the background, at the given time. It sends the token's digest, so
// that the token itself never reaches RabbitMQ's disk.
func (ls *logins) ask(proof token.Proof, at time.Time) *verdict {
	v := &verdict{asked: at, done: make(chan struct{})}
	go func() {
		defer close(v.done)
		time.Sleep(time.Until(at))
		ctx, cancel := context.WithTimeout(context.Background(), verifyTimeout)
		defer cancel()
		args := appendText(appendText([]byte{'{'}, "session", proof.ID), "digest", proof.Digest)
		reply, _ := ls.client.Do(ctx, event.Request{Op: event.OpSessionVerify, Args: append(args, '}')}) // The reply holds the error too.
		var s event.Session
		switch {
		case reply.Error != nil && reply.Error.Code == event.CodeUnauthenticated:
			v.cause = reply.Error
		case len(reply.Records) != 1 || json.Unmarshal(reply.Records[0], &s) != nil:
			v.cause = event.Errorf(event.CodeUnavailable, "", "the login token cannot be verified, since tercero does not answer; the request was not accepted")
		default:
			v.user = &caller{
				actor:     &event.Actor{ID: s.UserID, Roles: s.Roles, Source: event.SourceLogin},
				templates: everything, operations: everything, tenant: s.Tenant, rateLimit: ls.rateLimit, proof: proof,
			}
		}
	}()
	return v
}

// forget drops a user's verdicts, and any that are still awaited. A change to the user then takes effect at
// once on this gateway.
func (ls *logins) forget(userID string) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	maps.DeleteFunc(ls.byProof, func(_ token.Proof, l *login) bool {
		return !l.current.ready() || l.current.user != nil && l.current.user.actor.ID == userID
	})
}
