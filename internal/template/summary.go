package template

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// rowIDBytes is the size of a rollup row's id, which is the start of the SHA-256 of its group.
const rowIDBytes = 16

// Summary holds each group's totals while a rollup is computed, keyed by the JSON array of the group's
// values. Sums are exact, of floats too, so the order in which records come does not matter.
type Summary map[string][]Total

// Total is one measure of one group so far. It can be stored as JSON.
type Total struct {
	Count int64 `json:"n"`
	// Sum is of an exact field, times 10^scale, and Real of a float.
	Sum  *big.Int `json:"sum,omitempty"`
	Real *big.Rat `json:"real,omitempty"`
	// Best is the least or the greatest value.
	Best *Value `json:"best,omitempty"`
}

// Summarize counts a source record in the summary, if it passes the rollup's filter. It returns how
// much the summary's Size has grown.
func (u *Rollup) Summarize(s Summary, r Record) (grown int) {
	if !u.Where.Matches(r) {
		return 0
	}
	group := append(make([]byte, 0, 128), '[')
	for _, g := range u.groups {
		group = appendGroup(rawjson.AppendComma(group), g, r[g.source.Index])
	}
	group = append(group, ']')
	totals := s[string(group)]
	if totals == nil {
		totals = make([]Total, len(u.measures))
		s[string(group)] = totals
		grown = groupSize(len(group), totals)
	}
	for at, m := range u.measures {
		if m.source == nil {
			totals[at].Count++
		} else if v := r[m.source.Index]; v.Present {
			m.add(&totals[at], v)
		}
	}
	return grown
}

// Size estimates the memory that the summary holds.
func (s Summary) Size() (size int) {
	for group, totals := range s {
		size += groupSize(len(group), totals)
	}
	return size
}

func groupSize(nameBytes int, totals []Total) int { return 64 + nameBytes + 96*len(totals) }

// Definition describes what the rollup computes. Two summaries can be added to each other only if
// their rollups have the same definition.
func (u *Rollup) Definition() string {
	text := string(u.where)
	for _, part := range slices.Concat(u.groups, u.measures) {
		text += " " + part.function
		if part.source != nil {
			text += fmt.Sprintf("(%q %s %d)", part.source.Path, part.source.Type, part.source.Scale)
		}
	}
	return text
}

// appendGroup appends the JSON of the group that a value falls in. For hour, day and month it cuts
// the time's text, which is in UTC. An adopted table's zero date is in no period, so it gives null.
func appendGroup(dst []byte, g term, v Value) []byte {
	if g.function == "" || !v.Present {
		return g.source.AppendJSON(dst, g.source.shown(v))
	}
	text := string(g.source.AppendText(nil, v))
	day := text[:len(time.DateOnly)]
	if _, err := time.Parse(time.DateOnly, day); err != nil || day < "0001" {
		return append(dst, "null"...)
	}
	switch g.function {
	case "hour":
		return rawjson.AppendString(dst, text[:len("2006-01-02T15")]+":00:00Z")
	case "month":
		return rawjson.AppendString(dst, day[:len("2006-01")]+"-01")
	}
	return rawjson.AppendString(dst, day)
}

func (m term) add(total *Total, v Value) {
	total.Count++
	switch {
	case m.function == "count":
	case m.function == "min" || m.function == "max":
		if total.Best == nil || (v.Compare(*total.Best) < 0) == (m.function == "min") {
			total.Best = new(v)
		}
	case m.source.Type == Float:
		if total.Real == nil {
			total.Real = new(big.Rat)
		}
		// BEDS writes only finite floats, and a DBA's others cannot be read.
		total.Real.Add(total.Real, new(big.Rat).SetFloat64(v.Float))
	case total.Sum == nil:
		total.Sum = m.source.scaled(v)
	default:
		total.Sum.Add(total.Sum, m.source.scaled(v))
	}
}

func (f *Field) scaled(v Value) *big.Int {
	if f.form == wide {
		return wideInt(v)
	}
	return big.NewInt(v.Int)
}

// Row returns a group's row in a run. A result that its field cannot hold is refused, never cut.
func (t *Template) Row(run int64, group string, totals []Total) (Record, *event.Error) {
	u := t.Rollup
	digest := sha256.Sum256([]byte(group))
	id := hex.EncodeToString(digest[:rowIDBytes])
	r := t.NewRecord()
	r[t.Key.Index] = TextValue(Run{Number: run}.prefix() + id)
	r[u.run.Index] = IntValue(run)
	r[u.id.Index] = TextValue(id)
	var spellings [][]byte
	for value := range rawjson.Elements([]byte(group)) {
		spellings = append(spellings, value)
	}
	for at, m := range u.measures {
		spellings = append(spellings, m.spell(totals[at]))
	}
	for at, spelling := range spellings {
		// The template's last fields are those of the groups, followed by those of the measures.
		f := t.Fields[len(t.Fields)-len(spellings)+at]
		v, err := f.ParseJSON(spelling)
		if err == nil {
			err = f.Check(v)
		}
		if err != nil {
			return nil, invalid(f.Path, "in the group %s of %s, %s is %s, which %v", clip.Short(group), t.Name, f.Path, clip.Short(string(spelling)), err)
		}
		r[f.Index] = v
	}
	return r, nil
}

// spell gives a measure as JSON. An exact average is rounded half away from zero.
func (m term) spell(total Total) []byte {
	switch {
	case m.function == "count":
		return strconv.AppendInt(nil, total.Count, 10)
	case total.Count == 0:
		return []byte("null")
	case total.Best != nil:
		return m.source.AppendJSON(nil, m.source.shown(*total.Best))
	}
	exact := total.Real
	if exact == nil {
		exact = new(big.Rat).SetFrac(total.Sum, powerOfTen(m.source.Scale))
	}
	if m.function == "avg" {
		exact = new(big.Rat).Quo(exact, new(big.Rat).SetInt64(total.Count))
	}
	if nearest, _ := exact.Float64(); total.Real != nil && !math.IsInf(nearest, 0) {
		return appendFloat(nil, nearest, 64)
	}
	return []byte(exact.FloatString(m.field.Scale))
}
