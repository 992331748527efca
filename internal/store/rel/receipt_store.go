package rel

import (
	"context"
	"maps"
	"slices"

	"github.com/beds-go/beds/internal/store"
)

// receiptsPerRead keeps a read of receipts far below the limit on placeholders.
const receiptsPerRead = 1000

// Receipts implements [store.ReceiptStore].
func (s *Store) Receipts(ctx context.Context, subjects []store.Subject) (map[store.ReceiptKey]store.Receipt, error) {
	bounded, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	receipts := map[store.ReceiptKey]store.Receipt{}
	for chunk := range slices.Chunk(subjects, receiptsPerRead) {
		if err := s.addReceipts(bounded, chunk, receipts); err != nil {
			return nil, s.primary.classifyError(ctx, err)
		}
	}
	return receipts, nil
}

func (s *Store) addReceipts(ctx context.Context, subjects []store.Subject, receipts map[store.ReceiptKey]store.Receipt) error {
	writes := make([]*store.Write, len(subjects))
	for at, subject := range subjects {
		writes[at] = &store.Write{Key: subject.Key}
	}
	return s.runOnce(ctx, workTimeout, attempt{}, func(ctx context.Context, t *tx) error {
		found, err := t.readReceipts(ctx, writes)
		maps.Copy(receipts, found)
		return err
	})
}

// Settle implements [store.ReceiptStore]. It has nothing to do: a receipt commits with its effect, so no
// request is ever half done.
func (s *Store) Settle(context.Context, store.Subject) error { return nil }
