package console

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/event"
)

const (
	maxBars = 100
	day     = 24 * time.Hour
)

var (
	barSteps = []time.Duration{time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 3 * time.Hour, 12 * time.Hour, day, 7 * day}
	// barColours are a bar's parts, from the bottom.
	barColours = []string{"red", "amber", "blue"}
	levelParts = map[string]int{"fatal": 0, "error": 0, "warn": 1, "info": 2, "debug": 2, "trace": 2}
)

// histogram is the bar chart above the logs. It is drawn from log.series, so only the filters on time,
// service and level apply to it.
type histogram struct {
	Bars     []bar
	From, To time.Time
	Step     time.Duration
	Total    int64
	Top      float64
	Services []string
}

type bar struct {
	X, Width           float64
	Since, Until, Text string
	Parts              []barPart
}

type barPart struct {
	Colour    string
	Y, Height float64
}

func (pr *pageRequest) histogram(filter logsearch.Filter) (h histogram, err error) {
	h.From = filter.Since
	h.To = filter.Until
	if h.To.IsZero() {
		h.To = time.Now()
	}
	if h.From.IsZero() || !h.From.Before(h.To) {
		h.From = h.To.Add(-time.Hour)
	}
	for _, h.Step = range barSteps {
		if h.To.Sub(h.From) <= maxBars*h.Step {
			break
		}
	}
	if earliest := h.To.Add(-maxBars * h.Step); h.From.Before(earliest) {
		h.From = earliest
	}
	h.From = h.From.UTC().Truncate(h.Step)
	counts := make([][3]int64, (h.To.Sub(h.From)+h.Step-1)/h.Step)
	services := map[string]bool{}
	wanted := pr.query.Get("service")
	r := request(event.OpLogSeries, map[string]any{"since": h.From, "until": h.To, "step": h.Step.String()})
	for r.Limit = event.MaxLimit; ; {
		reply, err := pr.read(pr.ctx, r)
		points, err := all[struct {
			Time           time.Time
			Service, Level string
			Count          int64
		}](reply, err)
		if err != nil {
			return h, err
		}
		for _, p := range points {
			services[p.Service] = true
			at := int(p.Time.Sub(h.From) / h.Step)
			if at >= 0 && at < len(counts) && (wanted == "" || wanted == p.Service) && (filter.Levels == nil || slices.Contains(filter.Levels, p.Level)) {
				counts[at][levelParts[p.Level]] += p.Count
			}
		}
		r.Cursor = reply.Cursor
		if r.Cursor == "" {
			break
		}
	}
	h.Services = slices.Sorted(maps.Keys(services))
	h.draw(counts)
	return h, nil
}

func (h *histogram) draw(counts [][3]int64) {
	for _, c := range counts {
		sum := c[0] + c[1] + c[2]
		h.Total += sum
		h.Top = max(h.Top, float64(sum))
	}
	h.Top = roundUp(h.Top)
	width := plotWidth / float64(len(counts))
	for at, c := range counts {
		since := h.From.Add(time.Duration(at) * h.Step)
		y := plotHeight
		b := bar{
			X: (float64(at) + 0.1) * width, Width: 0.8 * width, Since: since.Format(time.RFC3339), Until: since.Add(h.Step).Format(time.RFC3339),
			Text: fmt.Sprintf("%s  %s, %s, %s other", since.Format("Jan 2 15:04"), plural(c[0], "error"), plural(c[1], "warning"), number(c[2])),
		}
		for part, count := range c {
			if count > 0 {
				height := plotHeight * float64(count) / h.Top
				y -= height
				b.Parts = append(b.Parts, barPart{barColours[part], y, height})
			}
		}
		if b.Parts != nil {
			h.Bars = append(h.Bars, b)
		}
	}
}
