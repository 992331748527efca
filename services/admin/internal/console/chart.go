package console

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// The size of a plot's SVG, which is stretched to fit.
const (
	plotWidth  = 600.0
	plotHeight = 100.0
	plotPoints = 100
)

// series is one line of a chart: the measure "of" divided by the measure "per", times scale.
type series struct {
	name, colour string
	of, per      measure
	scale        float64
}

type chartSpec struct {
	title, unit string
	series      []series
}

var charts = []chartSpec{
	{"Throughput", "requests/s", []series{{"reads", "blue", reads, seconds, 1}, {"writes", "green", writes, seconds, 1}, {"other", "violet", others, seconds, 1}}},
	{"Latency", "ms in a node", []series{{"reads", "blue", readMicros, reads, 1e-3}, {"writes", "green", writeMicros, writes, 1e-3}}},
	{"Errors", "requests/s", []series{{"refused", "amber", refused, seconds, 1}, {"retried", "violet", retried, seconds, 1}, {"dead", "red", deadLettered, seconds, 1}}},
	{"Log volume", "events/s", []series{{"stored", "blue", logged, seconds, 1}}},
}

type chart struct {
	Title, Unit string
	// Mean is over all series, and the whole time.
	Mean, Top float64
	Lines     []line
	Tips      []tip
}

type line struct {
	Name, Colour string
	Path, Area   string
	Mean         float64
}

// tip is a column of a chart that shows a tooltip when the pointer is over it.
type tip struct {
	X, Width int
	Text     string
}

func (s series) at(sums *[measures]float64) float64 {
	if sums[s.per] == 0 {
		return 0
	}
	return sums[s.of] / sums[s.per] * s.scale
}

func (spec chartSpec) draw(samples []sample, from time.Time, length time.Duration) chart {
	c := chart{Title: spec.title, Unit: spec.unit}
	var totals [measures]float64
	for _, s := range samples {
		var figures []string
		for _, each := range spec.series {
			c.Top = max(c.Top, each.at(&s.sums))
			figures = append(figures, each.name+" "+figure(each.at(&s.sums)))
		}
		for at, sum := range s.sums {
			totals[at] += sum
		}
		const width = int(plotWidth) / plotPoints
		c.Tips = append(c.Tips, tip{int(xOf(s.at, from, length)) - width/2, width, s.at.UTC().Format(time.TimeOnly) + "  " + strings.Join(figures, ", ")})
	}
	c.Top = roundUp(c.Top)
	var sum, weight float64
	for _, each := range spec.series {
		c.Lines = append(c.Lines, each.draw(samples, from, length, c.Top))
		c.Lines[len(c.Lines)-1].Mean = each.at(&totals)
		sum += totals[each.of] * each.scale
		if each.per == seconds {
			weight = totals[seconds]
		} else {
			weight += totals[each.per]
		}
	}
	if weight > 0 {
		c.Mean = sum / weight
	}
	return c
}

// draw returns the series as SVG paths, with a gap wherever nothing was measured.
func (s series) draw(samples []sample, from time.Time, length time.Duration, top float64) line {
	l := line{Name: s.name, Colour: s.colour}
	var points []string
	var first, last float64
	finish := func() {
		if len(points) > 0 {
			l.Path += "M" + strings.Join(points, "L") + "h0"
			l.Area += fmt.Sprintf("M%.1f %.0fL%sL%.1f %.0[2]fZ", first, plotHeight, strings.Join(points, "L"), last)
		}
		points = nil
	}
	for _, each := range samples {
		if each.sums[s.per] == 0 {
			continue
		}
		x := xOf(each.at, from, length)
		if x-last > 4*plotWidth/plotPoints {
			finish()
		}
		last = x
		if points == nil {
			first = x
		}
		points = append(points, fmt.Sprintf("%.1f %.1f", x, plotHeight*(1-s.at(&each.sums)/top)))
	}
	finish()
	return l
}

func xOf(at, from time.Time, length time.Duration) float64 {
	return plotWidth * at.Sub(from).Seconds() / length.Seconds()
}

// roundUp gives an axis a round top, of at least 1.
func roundUp(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(max(x, 1))))
	return max(math.Ceil(x/unit), 1) * unit
}
