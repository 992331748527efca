package rel

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// replicaRestTime is how long reads avoid a replica after it has failed.
const replicaRestTime = 10 * time.Second

// searchLimit makes the server stop a search just before workTimeout ends the wait for it.
var searchLimit = "SET STATEMENT max_statement_time = " + strconv.Itoa(int(workTimeout/time.Second)-1) + " FOR "

// Get implements [store.Reader].
func (s *Store) Get(ctx context.Context, t *template.Template, keys []string, replica bool, yield func(template.Record) bool) error {
	tb := s.tables[t]
	stopped := false
	yieldUntilStopped := func(record template.Record) bool {
		stopped = !yield(record)
		return !stopped
	}
	// A query that is too large is split, so that a few very long keys do not fail the other fetches.
	return store.Split(keys, func(part []string) (tooLarge bool, err error) {
		if stopped {
			return false, nil
		}
		var query statement
		query.add(tb.selectAll)
		if t.Adopted {
			tb.addWhere(&query, t.KeyFilter(part...))
		} else {
			query.add(" WHERE ", tb.key, " IN ")
			query.addKeys(part)
		}
		if len(part) > 1 && query.packetSize() > s.packetLimit() {
			return true, nil
		}
		return false, s.read(ctx, replica, &query, func(rows *sql.Rows) error { return tb.scan(rows, yieldUntilStopped) })
	})
}

// Find implements [store.Reader].
func (s *Store) Find(ctx context.Context, q *template.Query, yield func(template.Record) bool) error {
	tb := s.tables[q.Template]
	var query statement
	query.add(searchLimit, tb.selectAll)
	tb.addWhere(&query, q.Page)
	query.add(" ORDER BY ")
	tb.addOrder(&query, q.Order)
	query.add(" LIMIT ")
	if q.Template.RowDigest != nil {
		return s.findKeyless(ctx, q, &query, yield)
	}
	query.addInt(q.Limit + 1)
	return s.read(ctx, q.Replica, &query, func(rows *sql.Rows) error { return tb.scan(rows, yield) })
}

// Count implements [store.Reader].
func (s *Store) Count(ctx context.Context, q *template.Query) (count int64, err error) {
	tb := s.tables[q.Template]
	var query statement
	query.add(searchLimit, "SELECT COUNT(*) FROM ", tb.name)
	tb.addWhere(&query, q.Where)
	err = s.read(ctx, q.Replica, &query, func(rows *sql.Rows) error {
		if !rows.Next() {
			return rows.Err()
		}
		return rows.Scan(&count)
	})
	return count, err
}

// read runs a query, on the replica if that is allowed. If the replica cannot start it, the primary
// answers instead, since a replica only exists to take load off the primary.
func (s *Store) read(ctx context.Context, replica bool, query *statement, scan func(*sql.Rows) error) error {
	if err := s.checkPacket(query); err != nil {
		return err
	}
	if replica && s.replica != nil && s.replicaRest.Load() < time.Now().UnixNano() {
		started, err := s.replica.read(ctx, query, scan)
		if started && err != nil {
			// The error is not classified, because a replica's outage must not pause the pool.
			return fmt.Errorf("%s: %w", s.replica.name, err)
		} else if started {
			return nil
		}
		s.replicaRest.Store(time.Now().Add(replicaRestTime).UnixNano())
		s.onReplicaFault(fmt.Errorf("%s: %w", s.replica.name, err))
	}
	started, err := s.primary.read(ctx, query, scan)
	if !started && faultOf(err) == brokenLink && !errors.Is(err, context.DeadlineExceeded) {
		_, err = s.primary.read(ctx, query, scan)
	}
	return s.primary.classifyError(ctx, err)
}

func (s *server) read(ctx context.Context, query *statement, scan func(*sql.Rows) error) (started bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	rows, err := s.QueryContext(ctx, string(query.text), query.arguments...) //nolint:rowserrcheck // scan does.
	if err != nil {
		return false, err
	}
	defer rows.Close()
	return true, scan(rows)
}

func scanTexts(rows *sql.Rows) (texts []string, err error) {
	defer rows.Close()
	for rows.Next() {
		var text string
		if err := rows.Scan(&text); err != nil {
			return nil, err
		}
		texts = append(texts, text)
	}
	return texts, rows.Err()
}
