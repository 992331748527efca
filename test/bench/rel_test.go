package bench

import (
	"bufio"
	"database/sql"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const seededRows = 100_000

func relWrites(b *testing.B, r *report) {
	f := newField(b)
	idle, _ := f.node.Memory()
	name, insert := f.direct(insertHead+insertRow, 1024, insertOne)
	many, few, web := f.inserting("BEDS", 1024, f.write), f.inserting("BEDS", 256, f.write), f.inserting("BEDS", 256, f.post(256))
	directMany, directFew := f.inserting(name, 1024, insert), f.inserting(name, 256, insert)
	watermill, ceiling := f.inserting("Watermill", 1024, f.watermill()), f.ceiling()
	race(many, directMany, watermill, ceiling, few, directFew, web)
	_, peak := f.node.Memory()

	r.atLeast("rel writes, 1,024 callers", many.figure, directMany.figure, 2.5)
	r.atLeast("rel writes, 1,024 callers", many.figure, watermill.figure, 5)
	r.atLeast("rel writes, 1,024 callers", many.figure, ceiling.figure, 0)
	r.atLeast("rel writes, 256 callers", few.figure, directFew.figure, 1.5)
	r.atLeast("writes over HTTP, 256 connections", web.figure, directFew.figure, 1)
	r.atMost("appServer's memory, idle", megabytes("idle", idle), nil, 40)
	r.atMost("appServer's peak memory, at full load", megabytes("loaded", peak), nil, 200)
}

func megabytes(name string, bytes int64) *figure { return measured(name, "MB", float64(bytes)/1e6) }

func (f *field) ceiling() contender {
	db := f.pool(2)
	return entrant("multi-row INSERT", "a second", func() float64 {
		f.empty()
		result := drive(f.b, 2, *duration, func(_ int, batch int64) error { return insertMany(db, batch, newKey) })
		f.check("multi-row INSERT", countOrders, result.done*rowsPerInsert)
		return result.perSecond * rowsPerInsert
	})
}

func (f *field) post(connections int) operation {
	return f.web(connections, http.StatusCreated, func(_ int, serial int64) string {
		body := orderOf(serial).json()
		return fmt.Sprintf("POST /v1/data/Orders HTTP/1.1\r\nHost: %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", f.node.API, len(body), body)
	})
}

// web calls over connections that stay open. It is lean, since it shares the cores with the node.
func (f *field) web(connections, status int, call func(caller int, serial int64) string) operation {
	links := make([]*bufio.ReadWriter, connections)
	for at := range links {
		conn, err := net.Dial("tcp", f.node.API)
		rig.Must(f.b, err)
		f.b.Cleanup(func() { _ = conn.Close() })
		links[at] = bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
	}
	op := func(caller int, serial int64) error {
		link := links[caller]
		_, _ = link.WriteString(call(caller, serial)) // Flush has the error.
		if err := link.Flush(); err != nil {
			return err
		}
		response, err := http.ReadResponse(link.Reader, nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		_, err = io.Copy(io.Discard, response.Body)
		if response.StatusCode != status {
			return fmt.Errorf("status %d", response.StatusCode)
		}
		return err
	}
	// The gateway closes a connection that is silent from its start.
	for caller := range links {
		rig.Must(f.b, op(caller, 0))
	}
	return op
}

func keyOf(serial int64, among int) []byte {
	return []byte(`"` + seededKey(int64(scatter(serial, among))) + `"`)
}

func (f *field) fetch(_ int, serial int64) error {
	return f.do(event.Request{Op: event.OpFetch, Template: "Orders", Key: keyOf(serial, seededRows)})
}

func relReads(b *testing.B, r *report) {
	f := newField(b)
	f.seed(seededRows)
	name, read := f.direct(selectByKey, 1024, func(statement *sql.Stmt, serial int64) error {
		var o order
		var id, created, updated string
		var version int64
		return statement.QueryRow(seededKey(int64(scatter(serial, seededRows)))).
			Scan(&id, &version, &o.Customer, &o.Total, &o.Status, &o.Quantity, &o.Note, &created, &updated)
	})
	reading := func(name string, op operation) contender {
		return entrant(name, "a second", func() float64 { return drive(b, 1024, *duration, op).perSecond })
	}
	ours, direct := reading("BEDS", f.fetch), reading(name, read)
	race(ours, direct)
	r.atLeast("rel reads by key, 1,024 callers", ours.figure, direct.figure, 2.5)
}

func relUpdates(b *testing.B, r *report) {
	f := newField(b)
	f.seed(seededRows)
	updating := func(name string, op operation) contender {
		return entrant(name, "a second", func() float64 {
			f.exec("TRUNCATE beds_receipts")
			before := f.number(countEdits)
			result := drive(b, 1024, *duration, op)
			f.check(name, countEdits, before+result.done)
			return result.perSecond
		})
	}
	for _, spread := range []struct {
		work   string
		among  int
		target float64
	}{{"rel updates by key, 1,024 callers", seededRows, 2}, {"rel updates of one record, 1,024 callers", 1, 5}} {
		ours := updating("BEDS", func(_ int, serial int64) error {
			return f.do(event.Request{Op: event.OpUpdate, Template: "Orders", Key: keyOf(serial, spread.among), Inc: []byte(`{"quantity":1}`)})
		})
		direct := updating(f.direct(updateByKey, 1024, func(statement *sql.Stmt, serial int64) error {
			_, err := statement.Exec(seededKey(int64(scatter(serial, spread.among))))
			return err
		}))
		race(ours, direct)
		r.atLeast(spread.work, ours.figure, direct.figure, spread.target)
	}
}

func plainClients(b *testing.B, r *report) {
	f := newField(b)
	f.serveBare()
	toBare := f.plain(bareKey)
	alone := func(name string, op operation) contender {
		return entrant(name, "ms", func() float64 {
			f.empty()
			milliseconds, done := latency(b, *duration, op)
			f.check(name, countOrders, done)
			return milliseconds
		})
	}
	ours, bare := f.inserting("BEDS", 256, f.plain(event.KeyRelWrite)), f.inserting("bare worker", 256, toBare)
	oursAlone, bareAlone := alone("BEDS", f.write), alone("bare worker", toBare)
	race(ours, bare, oursAlone, bareAlone)
	r.atLeast("writes from plain AMQP clients, 256 callers", ours.figure, bare.figure, 1.5)
	r.atMost("one caller's write, median", oursAlone.figure, bareAlone.figure, 1.3)
}
