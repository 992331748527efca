package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/event"
)

const (
	rememberedEvents = 100_000 // the size of each of a follower's two sets of event ids
	rebindPause      = 500 * time.Millisecond
)

// follower runs `beds logs --follow`. An event may arrive from a fetch, from the live routing key,
// or from both, and is printed once.
type follower struct {
	*app
	session *session
	conn    *link.Conn
	filter  logsearch.Filter

	// seen and seenBefore hold the ids of printed events. A full seen replaces seenBefore, which bounds memory.
	seen, seenBefore map[string]bool
	// lastStored is where a catch-up starts after a lost connection.
	lastStored time.Time
}

func (a *app) followLogs(ctx context.Context, s *session, filter logsearch.Filter, lines int) error {
	broker := s.settings.Broker
	tls, err := broker.TLS.Client()
	if err != nil {
		return err
	}
	conn, err := link.Open(link.Config{
		URLs: broker.Addresses(), TLS: tls, Name: "beds logs --follow",
		Heartbeat: time.Duration(broker.Heartbeat), DialTimeout: time.Duration(broker.DialTimeout),
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	f := &follower{app: a, session: s, conn: conn, filter: filter, seen: map[string]bool{}}
	err = f.run(ctx, lines)
	if ctx.Err() == nil {
		return err
	}
	return nil
}

// run prints the newest events, then follows the live feed. It binds to the feed before each fetch,
// so that an event stored in between is not missed.
func (f *follower) run(ctx context.Context, lines int) error {
	started := time.Now()
	live, err := f.bind(ctx)
	if err != nil {
		return fmt.Errorf("cannot follow the logs; has beds-admin started? %w", err)
	}
	records, err := f.session.newestLogs(ctx, f.filter, lines)
	if err == nil {
		err = f.show(records)
	}
	if f.lastStored.IsZero() {
		f.lastStored = started.Truncate(time.Millisecond)
	} else {
		// Start after this millisecond. Older events of the same bundle share it, and a catch-up
		// must not print those that --lines left out.
		f.lastStored = f.lastStored.Add(time.Millisecond)
	}
	for err == nil {
		if err = f.drain(ctx, live); err != nil {
			break
		}
		f.note("The connection was lost; reconnecting.")
		if live, err = f.rebind(ctx); err == nil {
			err = f.catchUp(ctx)
		}
	}
	return err
}

func (f *follower) bind(ctx context.Context) (bus.Feed, error) {
	ctx, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	return bus.Tap(ctx, f.conn, f.session.settings.Broker.ExchangePrefix+event.Exchange, event.KeyLogLive)
}

func (f *follower) rebind(ctx context.Context) (bus.Feed, error) {
	for retry.Sleep(ctx, rebindPause) {
		if live, err := f.bind(ctx); err == nil || errors.Is(err, link.ErrDenied) {
			return live, err
		}
	}
	return bus.Feed{}, ctx.Err()
}

// drain prints events from the live feed. It returns nil when the feed is lost, so the caller reconnects.
func (f *follower) drain(ctx context.Context, live bus.Feed) error {
	defer live.Release()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case dropped, open := <-live.Dropped:
			if !open {
				return nil
			}
			f.note("Events came faster than they were read, and some are not shown; a search finds them.")
			_ = dropped.Ack(false)
		case delivery, open := <-live.Deliveries:
			if !open {
				return nil
			}
			var records []json.RawMessage
			if err := json.Unmarshal(delivery.Body, &records); err != nil {
				f.note("Skipping a message on %s that is not an array of events.", event.KeyLogLive)
			} else if err := f.show(records); err != nil {
				return err
			}
			_ = delivery.Ack(false) // If the channel is gone, the feed closes.
		}
	}
}

// catchUp shows what was stored while no queue was bound.
func (f *follower) catchUp(ctx context.Context) error {
	where := f.filter.Where()
	where["stored"] = event.Filter{"gte": f.lastStored.UTC()}
	request, err := logsearch.Query(where, event.MaxLimit, "stored")
	if err != nil {
		return err
	}
	for page, err := range f.session.Pages(ctx, request) {
		if err != nil {
			f.note("Following again, but events stored while disconnected may be missing: %s", explain(afterRead(err)))
			return ctx.Err()
		}
		if err := f.show(page.Records); err != nil {
			return err
		}
	}
	f.note("Following again.")
	return nil
}

// show prints the events that match the filter and have not been printed yet.
func (f *follower) show(records []json.RawMessage) error {
	var fresh []json.RawMessage
	for _, record := range records {
		id := logsearch.TextOf(record, "event_id")
		if rawjson.KindOf(record) != rawjson.Object || f.seen[id] || f.seenBefore[id] || !f.filter.Matches(record) {
			continue
		}
		if len(f.seen) == rememberedEvents {
			f.seen, f.seenBefore = map[string]bool{}, f.seen
		}
		f.seen[id] = true
		fresh = append(fresh, record)
		if stored := logsearch.TimeOf(record, "stored"); stored.After(f.lastStored) {
			f.lastStored = stored
		}
	}
	return f.printLogs(fresh)
}
