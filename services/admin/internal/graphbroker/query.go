package graphbroker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const (
	defaultSpan  = time.Hour
	defaultLimit = 100
	cursorLayout = "%d.%d" // a step's Unix time, and how many of its points were returned
)

type query struct {
	since, until time.Time
	step         time.Duration
	service      *string
	levels       []string
	limit, skip  int
}

type point struct {
	Time    time.Time `json:"time"`
	Service string    `json:"service"`
	Level   string    `json:"level"`
	Count   int64     `json:"count"`
}

func comparePoints(a, b point) int {
	return cmp.Or(a.Time.Compare(b.Time), strings.Compare(a.Service, b.Service), slices.Index(logform.Levels, a.Level)-slices.Index(logform.Levels, b.Level))
}

// List answers log.series.
func (s *Series) List(ctx context.Context, r *event.Request) (event.Reply, error) {
	q, cause := parseQuery(*r, time.Now())
	if cause != nil {
		return event.Reply{}, cause
	}
	return s.page(ctx, q)
}

func invalid(field, format string, args ...any) *event.Error {
	return event.Errorf(event.CodeInvalid, field, format, args...)
}

func parseQuery(r event.Request, now time.Time) (query, *event.Error) {
	args := r.Args
	cursor := r.Cursor
	q := query{until: now.Add(maxAhead), step: time.Minute, levels: logform.Levels, limit: cmp.Or(r.Limit, defaultLimit)}
	r.Args = nil
	r.Cursor = ""
	r.Limit = 0
	switch cause := template.CheckMembers(&r); {
	case cause != nil:
		return q, cause
	case q.limit > event.MaxLimit:
		return q, event.Errorf(event.CodeTooLarge, "limit", "limit is at most %d; follow the cursor for more", event.MaxLimit)
	case args != nil && rawjson.KindOf(args) != rawjson.Object:
		return q, invalid("args", "args must be an object")
	}
	q.since = now.Add(-defaultSpan)
	if until, ok := logform.Time(rawjson.Member(args, "until")); ok {
		q.since = until.Add(-defaultSpan)
	}
	for name, value := range rawjson.Members(args) {
		if cause := q.set(string(name), value); cause != nil {
			return q, cause
		}
	}
	if cursor != "" {
		var start int64
		if _, err := fmt.Sscanf(cursor, cursorLayout, &start, &q.skip); err != nil || q.skip < 0 || fmt.Sprintf(cursorLayout, start, q.skip) != cursor {
			return q, invalid("cursor", "cursor is not one that %s gave", event.OpLogSeries)
		}
		q.since = time.Unix(start, 0)
	}
	return q, nil
}

func (q *query) set(name string, value []byte) *event.Error {
	text, ok := rawjson.Text(value)
	const aTime = "an RFC 3339 time, like 2030-01-31T12:00:00Z"
	var form string
	switch {
	case rawjson.KindOf(value) == rawjson.Null:
		return nil
	case name == "since":
		q.since, ok = logform.Time(value)
		form = aTime
	case name == "until":
		q.until, ok = logform.Time(value)
		form = aTime
	case name == "service":
		q.service = &text
		form = "a string"
	case name == "level":
		q.levels = logform.AtLeast(text)
		ok = q.levels != nil
		form = "one of " + strings.Join(logform.Levels, ", ")
	case name == "step":
		var step config.Duration
		err := step.UnmarshalText([]byte(text))
		q.step = step.Std()
		form = `whole minutes, like "5m", "1h" or "1d"`
		ok = err == nil && q.step > 0 && q.step%time.Minute == 0
	default:
		return invalid("args", "%s has no argument %.64q; it takes since, until, step, service and level", event.OpLogSeries, name)
	}
	if !ok {
		return invalid(name, "%s must be %s", name, form)
	}
	return nil
}

// page returns one page of points. It reads whole steps, and stops once it has more points than the limit,
// which shows that a next page exists.
func (s *Series) page(ctx context.Context, q query) (event.Reply, error) {
	sums := map[point]int64{}
	first := q.since.UTC().Truncate(q.step)
	step := first
	err := s.counters.Read(ctx, first, q.until.Add(-time.Nanosecond), func(count mongodb.Count) bool {
		p := point{Time: count.Minute.Truncate(q.step)}
		if p.Time.After(step) && len(sums)-q.skip > q.limit {
			return false
		}
		step = p.Time
		p.Service, p.Level = splitLabel(count.Label)
		if slices.Contains(q.levels, p.Level) && (q.service == nil || *q.service == p.Service) {
			sums[p] += count.N
		}
		return true
	})
	reply := event.Reply{OK: true}
	points := slices.SortedFunc(maps.Keys(sums), comparePoints)
	for at := q.skip; at < len(points); at++ {
		p := points[at]
		if reply.Count == q.limit {
			reply.Cursor = fmt.Sprintf(cursorLayout, p.Time.Unix(), at-slices.IndexFunc(points, func(other point) bool { return other.Time.Equal(p.Time) }))
			break
		}
		p.Count = sums[p]
		record, _ := json.Marshal(p) // Its time was read from a year of four digits.
		reply.Records = append(reply.Records, record)
		reply.Count++
	}
	return reply, err
}
