package rel

import (
	"context"
	"strconv"

	"github.com/beds-go/beds/internal/store"
)

// Relay implements [store.Outbox]. The events stay locked while they are sent, and other nodes pass
// over them. If this one dies or freezes, MariaDB ends its transaction and they are free again.
func (s *Store) Relay(ctx context.Context, stream store.Stream, send func([]store.Event) int) error {
	err := s.runOnce(ctx, workTimeout, attempt{}, func(ctx context.Context, t *tx) error {
		return t.relay(ctx, stream, send)
	})
	return s.primary.classifyError(ctx, err)
}

func (t *tx) relay(ctx context.Context, stream store.Stream, send func([]store.Event) int) error {
	events, err := t.lockEvents(ctx, stream)
	if err != nil || len(events) == 0 {
		return err
	}
	if events, err = t.readEvents(ctx, events); err != nil || len(events) == 0 {
		return err
	}
	confirmed := send(events)
	if confirmed == 0 {
		return nil
	}
	// Each event has its own DELETE. Given a list, the server also locks rows that other relays hold,
	// and they deadlock.
	for _, e := range events[:confirmed] {
		t.held.add("DELETE FROM "+outboxTable+" WHERE seq = ", strconv.FormatInt(e.Sequence, 10), ";")
	}
	return t.commit(ctx)
}

// lockEvents locks the oldest events that no other relay holds. It returns only their sequences, so that a
// backlog of large events is not read whole.
func (t *tx) lockEvents(ctx context.Context, stream store.Stream) (events []store.Event, err error) {
	var query statement
	query.add("SELECT seq, size FROM "+outboxTable+" FORCE INDEX (waiting) WHERE stream = '", string(stream),
		"' ORDER BY seq LIMIT ", strconv.Itoa(store.RelayEvents), " FOR UPDATE SKIP LOCKED")
	rows, err := t.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for total, size := 0, 0; total < store.RelayBytes && rows.Next(); total += size {
		var e store.Event
		if err := rows.Scan(&e.Sequence, &size); err != nil {
			return nil, err
		}
		events = append(events, e)
	}
	return events, rows.Err()
}

// readEvents reads the locked events in full. It may find fewer, because a row can be locked a moment
// before a plain read sees its commit. Those wait for the next pass.
func (t *tx) readEvents(ctx context.Context, locked []store.Event) (events []store.Event, err error) {
	var query statement
	query.add("SELECT id, route, body, seq FROM " + outboxTable + " WHERE seq IN (")
	for at, e := range locked {
		query.separate(at, ",")
		query.add(strconv.FormatInt(e.Sequence, 10))
	}
	query.add(") ORDER BY seq")
	rows, err := t.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var e store.Event
		if err := rows.Scan(&e.ID, &e.Route, &e.Body, &e.Sequence); err != nil {
			return nil, err
		}
		events = append(events, e)
	}
	return events, rows.Err()
}

// Backlog implements [store.Outbox].
func (s *Store) Backlog(ctx context.Context, stream store.Stream) (count int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	err = s.primary.QueryRowContext(ctx, "SELECT COUNT(*) FROM "+outboxTable+" WHERE stream = ?", string(stream)).Scan(&count)
	return count, s.primary.classifyError(ctx, err)
}

// Recover implements [store.Outbox]. Events commit straight into the outbox, so a crash strands none.
func (*Store) Recover(context.Context) error { return nil }
