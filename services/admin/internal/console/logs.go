package console

import (
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/event"
)

const (
	logPage = 100
	// tailPause is the time between updates of the live log. Each update has at most the newest logPage
	// events.
	tailPause  = 250 * time.Millisecond
	treeEvents = 500
)

type logRow struct {
	ID, Level, Service, Message string
	Created                     time.Time
	Fields                      []member
}

func logRowOf(record []byte) logRow {
	const shownFields = 8
	text := func(name string) string { return logsearch.TextOf(record, name) }
	fields := membersOf(rawjson.Member(record, "fields"))
	return logRow{text("event_id"), text("level"), text("service"), text("message"), logsearch.TimeOf(record, "created"), fields[:min(len(fields), shownFields)]}
}

type logsData struct {
	Rows      []logRow
	Cursor    string
	Histogram histogram
	Refusal   *event.Error
}

func searchOf(query url.Values) (logsearch.Filter, error) {
	get := func(name string) string { return strings.TrimSpace(query.Get(name)) }
	filter, err := logsearch.Options{
		Text: query.Get("q"), Level: get("level"), Service: get("service"), Node: get("node"), Trace: get("trace"), Since: get("since"), Until: get("until"),
		Fields: slices.DeleteFunc(slices.Clone(query["field"]), func(term string) bool { return term == "" }),
	}.Filter(time.Now().UTC())
	if err != nil {
		return filter, event.Errorf(event.CodeInvalid, "", "%v", err)
	}
	return filter, nil
}

func (pr *pageRequest) logs() (*page, error) {
	p := &page{template: "logs", Title: "Logs"}
	var data logsData
	filter, err := searchOf(pr.query)
	if err == nil && pr.query.Has("live") && !pr.query.Has("cursor") {
		p.feed = func(s *stream) error { return pr.tail(s, filter) }
	}
	if pr.streaming() && p.feed != nil {
		return p, nil
	}
	if err == nil {
		data.Rows, data.Cursor, err = pr.newestLogs(filter)
	}
	if err == nil {
		data.Histogram, err = pr.histogram(filter)
	}
	if err != nil {
		data.Refusal = causeOf(err)
	}
	p.Data = data
	p.refusal = data.Refusal
	return p, nil
}

func (pr *pageRequest) newestLogs(filter logsearch.Filter) (rows []logRow, cursor string, err error) {
	r, err := logsearch.Query(filter.Where(), logPage, "-created", "-event_id")
	if err != nil {
		return nil, "", err
	}
	r.Cursor = pr.query.Get("cursor")
	reply, err := pr.read(pr.ctx, &r)
	for _, record := range reply.Records {
		rows = append(rows, logRowOf(record))
	}
	return rows, reply.Cursor, err
}

// tail streams the log. It subscribes to the live feed before it fetches the newest events, so that none
// falls between the two. The page's script drops the duplicates.
func (pr *pageRequest) tail(s *stream, filter logsearch.Filter) error {
	if err := pr.needBroker(); err != nil {
		return err
	}
	feed, err := pr.Node.Bus.Tap(pr.ctx, event.KeyLogLive)
	if err != nil {
		return err
	}
	defer feed.Release()
	rows, _, err := pr.newestLogs(filter)
	if err == nil {
		err = sendRows(s, "rows", rows)
	}
	var fresh []json.RawMessage
	for ticks := time.Tick(tailPause); err == nil; {
		select {
		case <-pr.ctx.Done():
			return nil
		case _, open := <-feed.Dropped:
			if !open {
				return link.ErrDisconnected
			}
			return errors.New("events come faster than they can be shown")
		case delivery, open := <-feed.Deliveries:
			if !open {
				return link.ErrDisconnected
			}
			var records []json.RawMessage
			_ = json.Unmarshal(delivery.Body, &records) // A message that is not an array of events is ignored.
			fresh = append(fresh, slices.DeleteFunc(records, func(r json.RawMessage) bool { return rawjson.KindOf(r) != rawjson.Object || !filter.Matches(r) })...)
			fresh = fresh[max(len(fresh)-logPage, 0):]
			_ = delivery.Ack(false) // If the channel is gone, the deliveries end.
		case <-ticks:
			rows = nil
			if len(fresh) == 0 {
				continue
			}
			for _, record := range slices.Backward(fresh) {
				rows = append(rows, logRowOf(record))
			}
			fresh = nil
			err = sendRows(s, "more", rows)
		}
	}
	return err
}

func sendRows(s *stream, name string, rows []logRow) error {
	text, err := render("logs", "log-rows", rows)
	if err != nil {
		return err
	}
	return s.send(name, text)
}

type logEventData struct {
	logRow
	Record json.RawMessage
	// Facts are the event's non-null members, other than its message and its fields.
	Facts, Fields []member
	Tree          branch
	Cut           bool
}

// branch is an event and its descendants. One that is not stored has only its ID.
type branch struct {
	logRow
	Stored, Asked bool
	Children      []branch
}

func (pr *pageRequest) logEvent() (*page, error) {
	id := pr.query.Get("id")
	tree, err := logsearch.Trace(pr.ctx, pr.read, id, treeEvents)
	if err != nil {
		return nil, err
	}
	record := tree.Records[id]
	if record == nil && (tree.Cut || len(tree.Records) == 0) {
		if record, err = one[json.RawMessage](pr.read(pr.ctx, &event.Request{Op: event.OpFetch, Template: "Logger", Key: rawjson.AppendString(nil, id)})); err != nil {
			return nil, err
		}
	}
	var grow func(at string) branch
	grow = func(at string) branch {
		b := branch{logRow: logRow{ID: at}, Stored: tree.Records[at] != nil, Asked: at == id}
		if b.Stored {
			b.logRow = logRowOf(tree.Records[at])
		}
		for _, child := range tree.Children[at] {
			b.Children = append(b.Children, grow(child))
		}
		return b
	}
	data := logEventData{Record: record, Tree: grow(tree.Root), Cut: tree.Cut}
	if record != nil {
		data.logRow = logRowOf(record)
		data.Fields = membersOf(rawjson.Member(record, "fields"))
		data.Facts = slices.DeleteFunc(membersOf(record), func(m member) bool { return m.Kind == "null" || m.Name == "message" || m.Name == "fields" })
	}
	return &page{template: "log-event", Title: "Log event", Data: data}, nil
}
