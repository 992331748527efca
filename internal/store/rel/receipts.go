package rel

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/store"
)

const (
	receiptsTable  = "beds_receipts"
	createReceipts = "CREATE TABLE IF NOT EXISTS " + receiptsTable + ` (
		scope BINARY(16) NOT NULL, id VARBINARY(128) NOT NULL, fingerprint BINARY(16) NOT NULL,
		outcome MEDIUMBLOB NOT NULL, made DATETIME(3) NOT NULL,
		PRIMARY KEY (scope, id), KEY made (made))` + tableOptions

	// sweepRows keeps each delete short, so that writers hardly wait for it.
	sweepRows = 5000
)

// replayKnown answers each write that already has a receipt, and returns the others. On a try that does
// not check first it returns them all, and a repeated request fails when its receipt is inserted.
func (t *tx) replayKnown(ctx context.Context, writes []*store.Write) (fresh []*store.Write, err error) {
	if !t.checkFirst {
		return slices.Clone(writes), nil
	}
	receipts, err := t.readReceipts(ctx, writes)
	if err != nil {
		return nil, err
	}
	for _, w := range writes {
		if receipt, seen := receipts[w.Key]; seen {
			w.Replay(receipt)
		} else {
			fresh = append(fresh, w)
		}
	}
	return fresh, nil
}

// commitWithReceipts commits the writes' effects and their receipts together.
func (t *tx) commitWithReceipts(ctx context.Context, writes []*store.Write, now time.Time) error {
	if err := t.insertReceipts(ctx, writes, now); err != nil {
		return err
	}
	return t.commit(ctx)
}

func (t *tx) readReceipts(ctx context.Context, writes []*store.Write) (map[store.ReceiptKey]store.Receipt, error) {
	idsByScope := map[store.Digest][]string{}
	for _, w := range writes {
		idsByScope[w.Key.Scope] = append(idsByScope[w.Key.Scope], w.Key.ID)
	}
	var query statement
	query.add("SELECT scope, id, fingerprint, outcome FROM " + receiptsTable + " WHERE FALSE")
	for scope, ids := range idsByScope {
		query.add(" OR scope = ")
		query.addBytes(scope[:])
		query.add(" AND id IN ")
		query.addKeys(ids)
	}
	rows, err := t.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	receipts := map[store.ReceiptKey]store.Receipt{}
	for rows.Next() {
		var scope, fingerprint, outcome []byte
		var id string
		if err := rows.Scan(&scope, &id, &fingerprint, &outcome); err != nil {
			return nil, err
		}
		receipts[store.ReceiptKey{Scope: store.Digest(scope), ID: id}] = store.Receipt{Fingerprint: store.Digest(fingerprint), Outcome: outcome}
	}
	return receipts, rows.Err()
}

func (t *tx) insertReceipts(ctx context.Context, writes []*store.Write, now time.Time) error {
	return t.writeReceipts(ctx, writes, now, "")
}

// writeReceipts sorts the writes by receipt key and inserts their receipts, with tail at the end of each
// statement. The order keeps two batches with the same requests from deadlocking.
func (t *tx) writeReceipts(ctx context.Context, writes []*store.Write, now time.Time, tail string) error {
	slices.SortFunc(writes, func(a, b *store.Write) int {
		return cmp.Or(bytes.Compare(a.Key.Scope[:], b.Key.Scope[:]), strings.Compare(a.Key.ID, b.Key.ID))
	})
	var made statement
	made.addTime(now)
	const head = "INSERT INTO " + receiptsTable + " (scope, id, fingerprint, outcome, made) VALUES "
	return t.insertRows(ctx, head, tail, len(writes), func(s *statement, at int) {
		w := writes[at]
		s.add("(")
		s.addBytes(w.Key.Scope[:])
		s.add(",")
		s.addText(w.Key.ID)
		s.add(",")
		s.addBytes(w.Fingerprint[:])
		s.add(",")
		s.addBytes(w.Outcome)
		s.add(",")
		s.append(&made)
		s.add(")")
	})
}

// Sweep implements [store.Store].
func (s *Store) Sweep(ctx context.Context, before time.Time) (total int64, err error) {
	var sweep statement
	sweep.add("DELETE FROM " + receiptsTable + " WHERE made < ")
	sweep.addTime(before)
	sweep.add(" ORDER BY made LIMIT ")
	sweep.addInt(sweepRows)
	for count := int64(sweepRows); count == sweepRows && err == nil; total += count {
		count, err = s.execCount(ctx, string(sweep.text))
	}
	return total, s.primary.classifyError(ctx, err)
}

func (s *Store) execCount(ctx context.Context, text string) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout+s.lockWait)
	defer cancel()
	result, err := s.primary.ExecContext(ctx, text)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
