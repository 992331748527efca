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
	// tailPause gathers a busy log's events into a few updates a second, each of its newest logPage.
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

func (v *pageRequest) logs() (*page, error) {
	p := &page{template: "logs", Title: "Logs"}
	var data logsData
	filter, err := searchOf(v.query)
	if err == nil && v.query.Has("live") && !v.query.Has("cursor") {
		p.feed = func(s *stream) error { return v.tail(s, filter) }
	}
	if v.streaming() && p.feed != nil {
		return p, nil
	}
	if err == nil {
		data.Rows, data.Cursor, err = v.newestLogs(filter)
	}
	if err == nil {
		data.Histogram, err = v.histogram(filter)
	}
	if err != nil {
		data.Refusal = causeOf(err)
	}
	p.Data, p.refusal = data, data.Refusal
	return p, nil
}

func (v *pageRequest) newestLogs(filter logsearch.Filter) (rows []logRow, cursor string, err error) {
	r, err := logsearch.Query(filter.Where(), logPage, "-created", "-event_id")
	if err != nil {
		return nil, "", err
	}
	r.Cursor = v.query.Get("cursor")
	reply, err := v.read(v.ctx, &r)
	for _, record := range reply.Records {
		rows = append(rows, logRowOf(record))
	}
	return rows, reply.Cursor, err
}

// tail binds before its one fetch, so that no event falls between the two. The page drops repeats.
func (v *pageRequest) tail(s *stream, filter logsearch.Filter) error {
	if err := v.needBroker(); err != nil {
		return err
	}
	feed, err := v.Node.Bus.Tap(v.ctx, event.KeyLogLive)
	if err != nil {
		return err
	}
	defer feed.Release()
	rows, _, err := v.newestLogs(filter)
	if err == nil {
		err = sendRows(s, "rows", rows)
	}
	var fresh []json.RawMessage
	for ticks := time.Tick(tailPause); err == nil; {
		select {
		case <-v.ctx.Done():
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
			_ = json.Unmarshal(delivery.Body, &records) // Only admin's arrays of events count.
			fresh = append(fresh, slices.DeleteFunc(records, func(r json.RawMessage) bool { return rawjson.KindOf(r) != rawjson.Object || !filter.Matches(r) })...)
			fresh = fresh[max(len(fresh)-logPage, 0):]
			_ = delivery.Ack(false) // If the channel is gone, the deliveries end.
		case <-ticks:
			if rows = nil; len(fresh) == 0 {
				continue
			}
			for _, record := range slices.Backward(fresh) {
				rows = append(rows, logRowOf(record))
			}
			fresh, err = nil, sendRows(s, "more", rows)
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
	// Facts are the members beside the message.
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

func (v *pageRequest) logEvent() (*page, error) {
	id := v.query.Get("id")
	tree, err := logsearch.Trace(v.ctx, v.read, id, treeEvents)
	if err != nil {
		return nil, err
	}
	record := tree.Records[id]
	if record == nil && (tree.Cut || len(tree.Records) == 0) {
		if record, err = one[json.RawMessage](v.read(v.ctx, &event.Request{Op: event.OpFetch, Template: "Logger", Key: rawjson.AppendString(nil, id)})); err != nil {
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
		data.logRow, data.Fields = logRowOf(record), membersOf(rawjson.Member(record, "fields"))
		data.Facts = slices.DeleteFunc(membersOf(record), func(m member) bool { return m.Kind == "null" || m.Name == "message" || m.Name == "fields" })
	}
	return &page{template: "log-event", Title: "Log event", Data: data}, nil
}
