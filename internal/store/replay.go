package store

import (
	"context"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

// No receipt is ever changed or cleared. A request whose receipt holds a refusal may instead have
// another, under the next key of a chain, and only an operator's replay makes one. Each key has one
// outcome, and a key is used only when the one before it has a refusal that changed nothing. So at
// most one link of a chain is ever applied, whatever copies and replays run at once.

// sweptLinks is how many links of a chain may have been swept for its end still to be found.
const sweptLinks = 3

// next returns the key that follows in the chain. Stored receipts rest on it: never change it.
func (k ReceiptKey) next() ReceiptKey {
	return ReceiptKey{digest(append(k.Scope[:], "replay"...)), k.ID}
}

// Subject is a request whose receipt is wanted.
type Subject struct {
	Template *template.Template
	Key      ReceiptKey
}

// ReceiptStore reads the receipts.
type ReceiptStore interface {
	// Receipts returns those of the subjects that have had their outcome.
	Receipts(ctx context.Context, subjects []Subject) (map[ReceiptKey]Receipt, error)
	// Settle makes sure that a request which was begun has an outcome, by refusing all that it has
	// not done yet. No copy of it can change anything afterwards.
	Settle(ctx context.Context, subject Subject) error
}

// Refused reports whether the outcome is an error that changed nothing.
func (r Receipt) Refused() bool {
	cause := rawjson.Member(r.Outcome, "error")
	return cause != nil && rawjson.Member(cause, "partial") == nil && rawjson.Member(r.Outcome, "count") == nil
}

// Latest returns, by each subject's own key, the receipt that ends its chain.
func Latest(ctx context.Context, l ReceiptStore, subjects []Subject) (map[ReceiptKey]Receipt, error) {
	return walkChains(ctx, l, subjects, sweptLinks+1)
}

func walkChains(ctx context.Context, l ReceiptStore, subjects []Subject, linksAtOnce int) (map[ReceiptKey]Receipt, error) {
	type walk struct {
		from ReceiptKey
		Subject
	}
	latest, walks := map[ReceiptKey]Receipt{}, make([]walk, len(subjects))
	for at, subject := range subjects {
		walks[at] = walk{subject.Key, subject}
	}
	for len(walks) > 0 {
		var links []Subject
		for at := range walks {
			for range linksAtOnce {
				links = append(links, walks[at].Subject)
				walks[at].Key = walks[at].Key.next()
			}
		}
		found, err := l.Receipts(ctx, links)
		if err != nil {
			return nil, err
		}
		var unfinished []walk
		for at, w := range walks {
			goesOn := false
			for _, link := range links[at*linksAtOnce:][:linksAtOnce] {
				var receipt Receipt
				if receipt, goesOn = found[link.Key]; goesOn {
					latest[w.from] = receipt
				}
				if goesOn && !receipt.Refused() {
					goesOn = false
					break
				}
			}
			if goesOn {
				unfinished = append(unfinished, w)
			}
		}
		walks = unfinished
	}
	return latest, nil
}

func (w *Write) subject() Subject {
	if w.Change == nil {
		return Subject{Key: w.Key}
	}
	return Subject{w.Change.Template, w.Key}
}

func (w *Write) refusedBefore() bool {
	return w.Err == nil && w.Reply.Replayed && w.Reply.Error != nil && !w.Reply.Error.Partial && w.Reply.Count == 0
}

// FollowUp comes after [Apply]. It takes each write that an operator replays past the refusals in
// its chain, and tells any other copy of a refused write if a replay has applied it since.
func FollowUp(ctx context.Context, s Store, writes []*Write, isReplay func(at int) bool) {
	var replays, copies []*Write
	for at, w := range writes {
		switch {
		case w.Reply.Error == nil:
		case isReplay(at):
			replays = append(replays, w)
		case w.refusedBefore():
			copies = append(copies, w)
		}
	}
	for len(replays) > 0 {
		replays = slices.DeleteFunc(replays, func(w *Write) bool { return !w.mayGoOn(ctx, s) })
		for _, w := range replays {
			w.Key, w.Result = w.Key.next(), Result{}
		}
		Apply(ctx, s, replays)
	}
	answerCopies(ctx, s, copies)
}

// mayGoOn reports whether the write met a refusal that was there before it. That may be another
// body's, since an operator may have edited the request.
func (w *Write) mayGoOn(ctx context.Context, l ReceiptStore) bool {
	if w.Err != nil || !w.reusedID {
		return w.refusedBefore()
	}
	var found map[ReceiptKey]Receipt
	if w.Err = l.Settle(ctx, w.subject()); w.Err == nil {
		found, w.Err = l.Receipts(ctx, []Subject{w.subject()})
	}
	receipt, exists := found[w.Key]
	if exists && !receipt.Refused() {
		w.Reply.Error.Message += ", which was applied"
	}
	return exists && receipt.Refused()
}

func answerCopies(ctx context.Context, l ReceiptStore, copies []*Write) {
	subjects := make([]Subject, len(copies))
	for at, w := range copies {
		subjects[at] = Subject{w.subject().Template, w.Key.next()}
	}
	// Each has just met its first link, so none of the later ones has been swept.
	latest, err := walkChains(ctx, l, subjects, 1)
	for _, w := range copies {
		if receipt, found := latest[w.Key.next()]; found && receipt.Fingerprint == w.Fingerprint {
			w.Replay(receipt)
		} else {
			w.Err = err
		}
	}
}
