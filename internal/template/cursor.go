package template

import (
	"encoding/base64"
	"hash/crc32"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// MaxSortLength is the most characters of a value that can be sorted. MariaDB sorts by a prefix,
// so a longer one could come out of place, and a cursor would then skip records.
const MaxSortLength = 2000

// CheckSortable refuses a record that has a sort value longer than MaxSortLength.
func (q *Query) CheckSortable(r Record) *event.Error {
	for _, sort := range q.Order {
		if text := r[sort.Field.Index].Text; len(text) > MaxSortLength && utf8.RuneCountInString(text) > MaxSortLength {
			return event.Errorf(event.CodeTooLarge, sort.Field.Path, "cannot sort by %s: in record %s it is longer than %d characters",
				sort.Field.Path, q.Template.ShowKey(q.Template.KeyOf(r)), MaxSortLength)
		}
	}
	return nil
}

// cursor encodes the position after a record: a checksum of the template and order, the record's sort
// values, and the count of ties unless it is 0. It refers to no state on a server, so any node can
// continue from it at any time.
func (q *Query) cursor(last Record, ties int) string {
	text := append([]byte{'['}, q.orderMark(q.KeyOrder)...)
	for _, sort := range q.Order {
		text = sort.Field.AppendJSON(append(text, ','), last[sort.Field.Index])
	}
	if f := q.Template.RowDigest; f != nil {
		ties = int(last[f.Index].Int)
	}
	if ties > 0 {
		text = strconv.AppendInt(append(text, ','), int64(ties), 10)
	}
	return base64.RawURLEncoding.EncodeToString(append(text, ']'))
}

func (q *Query) orderMark(keys KeyOrder) string {
	order := q.Template.Name + " " + Index{Sorts: q.Order}.String()
	if keys == CollatedKeys {
		order += " collated"
	}
	return strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(order))), 10)
}

// parseCursor returns the filter for the records that sort after the cursor.
func (q *Query) parseCursor(cursor string) (*Filter, *event.Error) {
	damaged := invalid("cursor", "cursor is not one that a fetch returned")
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	if err == nil {
		text, err = rawjson.Check(text)
	}
	if err != nil || rawjson.KindOf(text) != rawjson.Array || q.Key != "" {
		return nil, damaged
	}
	parts := slices.Collect(rawjson.Elements(text))
	t := q.Template
	last := len(parts) - 1
	hasCount := t.RowDigest != nil && last > 0 || t.mayTie() && last == len(q.Order)+1
	if hasCount {
		count, err := strconv.ParseUint(string(parts[last]), 10, 31)
		if err != nil {
			return nil, damaged
		}
		q.TiesSeen = int(count)
		parts = parts[:last]
	}
	q.KeyOrder = ExactKeys
	if len(parts) > 0 && string(parts[0]) == q.orderMark(CollatedKeys) {
		q.KeyOrder = CollatedKeys
	}
	if len(parts) != len(q.Order)+1 || string(parts[0]) != q.orderMark(q.KeyOrder) {
		return nil, invalid("cursor", "cursor belongs to another template or order")
	}
	q.After = t.NewRecord()
	var branches, ties []*Filter
	for at, sort := range q.Order {
		v, err := sort.Field.ParseJSON(parts[at+1])
		if err == nil && sort.Field.Mixed {
			_, err = parseMixed(parts[at+1])
		}
		if err != nil {
			return nil, damaged
		}
		q.After[sort.Field.Index] = v
		for _, beyond := range sort.beyond(v) {
			beyond.Collated = sort.Collated
			branches = append(branches, all(append(slices.Clone(ties), beyond)...))
		}
		tie := oneOf(sort.Field, v)
		tie.Collated = sort.Collated
		ties = append(ties, tie)
	}
	if hasCount {
		branches = append(branches, all(ties...))
	}
	return either(branches...), nil
}

// beyond returns the ranges that sort after v, each of which an index can seek to.
func (s Sort) beyond(v Value) []*Filter {
	switch {
	case !s.Descending && v.Present:
		return []*Filter{test(s.Field, Greater, v)}
	case !s.Descending:
		return []*Filter{not(test(s.Field, Null))}
	case !v.Present:
		return nil
	case s.Field.NeverNull():
		return []*Filter{test(s.Field, Less, v)}
	}
	return []*Filter{test(s.Field, Less, v), test(s.Field, Null)}
}
