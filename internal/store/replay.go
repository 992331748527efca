package store

import (
	"context"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

// A receipt is never changed or cleared, so an operator's replay of a refused request needs a new one.
// It goes under the next key of a chain that starts at the request's own key. Only a replay adds a link.
// Each key has one outcome, and a key is used only if the one before it holds a refusal that changed
// nothing. So at most one link of a chain is ever applied, however many copies and replays run at once.

// sweptLinks is how many links at the start of a chain may have been swept while Latest can still find its
// end.
const sweptLinks = 3

// next returns the key that follows in the chain. Stored receipts depend on it, so never change it.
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
func Latest(ctx context.Context, receipts ReceiptStore, subjects []Subject) (map[ReceiptKey]Receipt, error) {
	return walkChains(ctx, receipts, subjects, sweptLinks+1)
}

// walkChains follows every subject's chain to its end, and reads linksAtOnce links of each per query.
func walkChains(ctx context.Context, receipts ReceiptStore, subjects []Subject, linksAtOnce int) (map[ReceiptKey]Receipt, error) {
	type walk struct {
		from ReceiptKey
		Subject
	}
	latest := map[ReceiptKey]Receipt{}
	walks := make([]walk, len(subjects))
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
		found, err := receipts.Receipts(ctx, links)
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

// FollowUp runs after [Apply], and handles the writes that met an earlier refusal. An operator's replay is
// applied again under the next keys of its chain. Any other copy gets the outcome of such a replay, if
// there has been one.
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
		replays = slices.DeleteFunc(replays, func(w *Write) bool { return !w.mayUseNextKey(ctx, s) })
		for _, w := range replays {
			w.Key = w.Key.next()
			w.Result = Result{}
		}
		Apply(ctx, s, replays)
	}
	answerCopies(ctx, s, copies)
}

// mayUseNextKey reports whether the write's key already held a refusal before this try. The refusal may be
// for a different body, since an operator may have edited the request.
func (w *Write) mayUseNextKey(ctx context.Context, receipts ReceiptStore) bool {
	if w.Err != nil || !w.reusedID {
		return w.refusedBefore()
	}
	var found map[ReceiptKey]Receipt
	if w.Err = receipts.Settle(ctx, w.subject()); w.Err == nil {
		found, w.Err = receipts.Receipts(ctx, []Subject{w.subject()})
	}
	receipt, exists := found[w.Key]
	if exists && !receipt.Refused() {
		w.Reply.Error.Message += ", which was applied"
	}
	return exists && receipt.Refused()
}

// answerCopies gives each copy of a refused request the outcome of its latest replay, if it has one.
func answerCopies(ctx context.Context, receipts ReceiptStore, copies []*Write) {
	subjects := make([]Subject, len(copies))
	for at, w := range copies {
		subjects[at] = Subject{w.subject().Template, w.Key.next()}
	}
	// Each copy has just found the first link of its chain, so the later links cannot have been swept.
	latest, err := walkChains(ctx, receipts, subjects, 1)
	for _, w := range copies {
		if receipt, found := latest[w.Key.next()]; found && receipt.Fingerprint == w.Fingerprint {
			w.Replay(receipt)
		} else {
			w.Err = err
		}
	}
}
