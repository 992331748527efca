package rel

import (
	"context"
	"database/sql"
	"database/sql/driver"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// packetBytes is where statements stop being gathered into one packet.
	packetBytes = 512 << 10
	// packetMargin covers the statements that frame a transaction.
	packetMargin = 1 << 10

	noWaitPrefix = "SET STATEMENT innodb_lock_wait_timeout = 0, lock_wait_timeout = 0 FOR "
)

// tx is a transaction that holds statements back until it needs an answer, so that a batch of new
// records costs one round trip. The server stops at the first statement that fails.
type tx struct {
	store *Store
	conn  *sql.Conn
	held  statement
	attempt
	committed bool
	// resultBytes is the size of the replies made so far.
	resultBytes int
	// origin is the request behind the current write, for its events.
	origin    store.Origin
	hasEvents bool
}

func (s *Store) begin(ctx context.Context, options attempt) (*tx, error) {
	conn, err := s.primary.Conn(ctx)
	if err != nil {
		return nil, err
	}
	t := &tx{store: s, conn: conn, attempt: options}
	t.held.add("START TRANSACTION;")
	return t, nil
}

// end rolls back what was not committed. A connection that cannot do that is not used again.
func (t *tx) end(ctx context.Context) {
	if !t.committed {
		ctx, cancel := context.WithTimeout(ctx, store.PingTimeout)
		defer cancel()
		if _, err := t.conn.ExecContext(ctx, "ROLLBACK"); err != nil {
			_ = t.conn.Raw(func(any) error { return driver.ErrBadConn })
		}
	}
	_ = t.conn.Close()
}

// checkPacket refuses a statement that is over the server's packet limit. The server would answer it by
// dropping the connection.
func (s *Store) checkPacket(statement *statement) error {
	if limit := int(s.maxPacket.Load()); statement.packetSize()+packetMargin > limit {
		return event.Errorf(event.CodeTooLarge, "", "the request takes %d bytes as SQL, and MariaDB's max_allowed_packet is %d", statement.packetSize(), limit)
	}
	return nil
}

func (s *Store) packetLimit() int { return int(s.maxPacket.Load()) - 2*packetMargin }

func (s *Store) packetTarget() int { return min(packetBytes, int(s.maxPacket.Load())/2) }

// exec adds a statement to those held back. It first sends them if the packet would grow too large.
func (t *tx) exec(ctx context.Context, s *statement) error {
	if err := t.store.checkPacket(s); err != nil {
		return err
	}
	if len(t.held.text) > 0 && t.held.packetSize()+s.packetSize() > t.store.packetTarget() {
		if err := t.send(ctx); err != nil {
			return err
		}
	}
	if t.noWait {
		t.held.add(noWaitPrefix)
	}
	t.held.append(s)
	t.held.add(";")
	return nil
}

// send runs the statements that are held back, if there are any.
func (t *tx) send(ctx context.Context) error {
	if len(t.held.text) == 0 {
		return nil
	}
	defer t.held.reset()
	_, err := t.conn.ExecContext(ctx, string(t.held.text), t.held.arguments...)
	return err
}

// query sends the held statements and s together, and returns the rows of s.
func (t *tx) query(ctx context.Context, s *statement) (*sql.Rows, error) {
	if err := t.exec(ctx, s); err != nil {
		return nil, err
	}
	defer t.held.reset()
	// The driver passes over the results that have no columns.
	return t.conn.QueryContext(ctx, string(t.held.text), t.held.arguments...) //nolint:sqlclosecheck // The caller does.
}

func (t *tx) commit(ctx context.Context) error {
	t.held.add("COMMIT")
	err := t.send(ctx)
	t.committed = err == nil
	if t.hasEvents {
		// Wake the relay even after an error: a commit whose answer was lost may have succeeded.
		t.store.Notify()
	}
	return err
}

// insertRows inserts count rows in as few statements as the packet size allows. Each statement is head,
// some rows, and tail.
func (t *tx) insertRows(ctx context.Context, head, tail string, count int, addRow func(s *statement, at int)) error {
	var s, row statement
	finish := func() error {
		defer s.reset()
		s.add(tail)
		return t.exec(ctx, &s)
	}
	for at := range count {
		row.reset()
		addRow(&row, at)
		if len(s.text) > 0 && s.packetSize()+row.packetSize() > t.store.packetTarget() {
			if err := finish(); err != nil {
				return err
			}
		}
		if len(s.text) == 0 {
			s.add(head)
		} else {
			s.add(",")
		}
		s.append(&row)
	}
	if count == 0 {
		return nil
	}
	return finish()
}
