package rel

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

const outboxTable = "beds_outbox"

// ensureOwn creates the tables for receipts and events. Event sequences start at the current time in
// microseconds, so that they keep rising if the outbox is dropped and created again.
func (s *Store) ensureOwn(ctx context.Context) error {
	if err := s.ensure(ctx, receiptsTable, createReceipts); err != nil {
		return err
	}
	return s.ensure(ctx, outboxTable, fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
		seq BIGINT NOT NULL AUTO_INCREMENT, stream VARBINARY(8) NOT NULL, id VARBINARY(36) NOT NULL,
		route VARBINARY(128) NOT NULL, size INT NOT NULL, body MEDIUMBLOB NOT NULL,
		PRIMARY KEY (seq), KEY waiting (stream, seq))%s AUTO_INCREMENT=%d`, outboxTable, tableOptions, time.Now().UnixMicro()))
}

// pendingEvents are the events of one template that a transaction has not inserted yet.
type pendingEvents struct {
	events []store.Event
	bytes  int
}

func (p *pendingEvents) add(t *tx, c *template.Change, old, next template.Record, now time.Time) {
	e := t.origin.Event(c, old, next, now, store.MaxEventBytes)
	p.events = append(p.events, e)
	p.bytes += len(e.Body)
}

// insert adds the events to the outbox. Call it after the statements that make the changes: the rows are
// then locked, so one record's events get their sequences in commit order.
func (p *pendingEvents) insert(ctx context.Context, t *tx, of *template.Template) error {
	if len(p.events) == 0 {
		return nil
	}
	events := p.events
	streams := store.StreamsOf(of)
	*p = pendingEvents{}
	t.hasEvents = true
	const head = "INSERT INTO " + outboxTable + " (stream, id, route, size, body) VALUES "
	return t.insertRows(ctx, head, "", len(events)*len(streams), func(s *statement, at int) {
		e := events[at/len(streams)]
		s.add("('", string(streams[at%len(streams)]), "',")
		s.addText(e.ID)
		s.add(",")
		s.addText(e.Route)
		s.add(",", strconv.Itoa(len(e.Body)), ",")
		s.addBytes(e.Body)
		s.add(")")
	})
}

// track adds the event of an edit that the server has made to a DBA's table.
func (t *tx) track(ctx context.Context, e *edit) error {
	var p pendingEvents
	if e.refusal == nil && e.change.Template.Tracked() {
		p.add(t, e.change, e.old, e.next, time.Now())
	}
	return p.insert(ctx, t, e.change.Template)
}

// trackPlanned adds the events of the imported rows that the server has taken.
func (im *chunkImport) trackPlanned(ctx context.Context, stored *rowSet, rows []planned) error {
	if im.DryRun || !im.Template.Tracked() {
		return nil
	}
	var p pendingEvents
	for _, r := range rows {
		var old template.Record
		if found := stored.rows[r.row.Change.Key]; found != nil {
			old = found.record
		}
		if r.row.Verdict != store.Reject {
			p.add(im.tx, r.row.Change, old, r.record, im.now)
		}
	}
	return p.insert(ctx, im.tx, im.Template)
}

// trackInserted reads back the rows that an import has added to a DBA's table, and adds their events.
func (im *chunkImport) trackInserted(ctx context.Context, rows []*adoptedRow) error {
	if im.DryRun || !im.Template.Tracked() {
		return nil
	}
	keys := make([]string, len(rows))
	for at, r := range rows {
		keys[at] = r.key
	}
	found, err := im.table.rowsByKey(ctx, im.tx, "", keys...)
	if err != nil {
		return err
	}
	var p pendingEvents
	for _, r := range rows {
		record := found[r.key]
		if record == nil {
			// The row is not visible through the view that it was inserted into, so use the planned record.
			record = r.next
			for _, f := range im.Template.Keys {
				record[f.Index] = im.Template.KeyRecord(r.key)[f.Index]
			}
		}
		p.add(im.tx, r.change, nil, record, im.now)
	}
	return p.insert(ctx, im.tx, im.Template)
}
