package datafile

import (
	"cmp"
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// sighting is the first value of some kind in a column, kept to quote in a message. Its zero value
// means that none was seen.
type sighting struct {
	line int
	text string
}

func (s *sighting) note(line int, text string) {
	if s.line == 0 {
		*s = sighting{line, strings.Clone(excerpt(text))}
	}
}

func (s sighting) seen() bool     { return s.line > 0 }
func (s sighting) String() string { return fmt.Sprintf("%q on line %d", s.text, s.line) }

// column collects evidence of how a field's values are written, and the conclusions drawn from it:
// the decimal mark and the date order.
type column struct {
	given bool

	point, comma         sighting // numbers that can have only this decimal mark
	openPoint, openComma sighting // like 1.234 and 1,234
	mark                 byte

	dayFirst, monthFirst sighting
	openDate             sighting // like 03/04/2025
	shortYear, zoneless  sighting
	order                DateOrder

	decomposed sighting
}

func (c *column) observe(kind syntax, text string, line int) {
	switch kind {
	case numberSyntax, decimalSyntax:
		c.observeNumber(text, line)
	case dateSyntax, dateTimeSyntax:
		c.observeMoment(text, kind == dateTimeSyntax, line)
	case textSyntax:
		if !c.decomposed.seen() && norm.NFC.QuickSpanString(text) < len(text) && !norm.NFC.IsNormalString(text) {
			c.decomposed.note(line, text)
		}
	case base64Syntax, verbatimSyntax, booleanSyntax, timeSyntax, unknownSyntax:
		// No other row can change how such a value is read.
	}
}

func (c *column) observeNumber(text string, line int) {
	n, ok := splitNumber(text)
	if !ok || !strings.ContainsAny(n.body, ".,") {
		return
	}
	point, comma := n.readings()
	switch {
	case point && comma && strings.Contains(n.body, "."):
		c.openPoint.note(line, text)
	case point && comma, point && n.exponent != 0 && !strings.Contains(n.body, "."):
		c.openComma.note(line, text)
	case point:
		c.point.note(line, text)
	case comma:
		c.comma.note(line, text)
	}
}

func (c *column) observeMoment(text string, withTime bool, line int) {
	m, ok := splitMoment(text)
	if !ok {
		return
	}
	_, dayFirst := m.in(DayFirst)
	_, monthFirst := m.in(MonthFirst)
	_, yearFirst := m.in(YearFirst)
	switch {
	case !dayFirst && !monthFirst && !yearFirst:
		return
	case !m.open || m.day == m.month:
	case dayFirst == monthFirst:
		c.openDate.note(line, text)
	case dayFirst:
		c.dayFirst.note(line, text)
	case monthFirst:
		c.monthFirst.note(line, text)
	}
	if m.shortYear {
		c.shortYear.note(line, text)
	}
	if withTime && !m.zoned {
		c.zoneless.note(line, text)
	}
}

// settleMark decides a column's decimal mark from its own values, or else from the other columns'.
// Failing that, it assumes a point if the format suggests one.
func (f *File) settleMark(path string, c, all *column) error {
	open := cmp.Or(c.openComma, c.openPoint)
	if !open.seen() || f.options.DecimalMark != 0 {
		return nil
	}
	from := c
	if !c.point.seen() && !c.comma.seen() {
		from = all
	}
	const flag = "give --decimal-mark point or --decimal-mark comma"
	switch {
	case from.point.seen() && from.comma.seen():
		return fmt.Errorf("%s: %v could have a decimal or a thousands mark, and the file has both %v and %v; %s", path, open, from.point, from.comma, flag)
	case from.comma.seen():
		c.mark = ','
		f.notef("%s: %v is read with a decimal comma, because of %v.", path, open, from.comma)
	case from.point.seen():
		if c.openComma.seen() || !f.pointIsUsual() {
			f.notef("%s: %v is read with a decimal point, because of %v.", path, open, from.point)
		}
	case c.openComma.seen() || !f.pointIsUsual():
		return fmt.Errorf("%s: %v could have a decimal or a thousands mark; %s", path, open, flag)
	case f.table != nil:
		f.notef("%s: %v is read with a decimal point, because the file is separated by commas. If that is wrong, give --decimal-mark comma.", path, open)
	}
	return nil
}

// pointIsUsual reports whether the file is JSON or comma-separated. Programs that use a decimal
// comma do not write those formats.
func (f *File) pointIsUsual() bool { return f.table == nil || f.table.delimiter == ',' }

// settleOrder decides whether a column's dates have the day or the month first.
func (f *File) settleOrder(path string, c *column) error {
	const flag = "give --date-order dmy or --date-order mdy"
	switch {
	case f.options.DateOrder != "":
	case c.dayFirst.seen() && c.monthFirst.seen():
		return fmt.Errorf("%s: %v has the day first and %v the month; %s, and the others are rejected", path, c.dayFirst, c.monthFirst, flag)
	case c.dayFirst.seen():
		c.order = DayFirst
		f.notef("%s: dates are read with the day first, because of %v.", path, c.dayFirst)
	case c.monthFirst.seen():
		c.order = MonthFirst
		f.notef("%s: dates are read with the month first, because of %v.", path, c.monthFirst)
	case c.openDate.seen():
		return fmt.Errorf("%s: %v could have the day or the month first; %s", path, c.openDate, flag)
	}
	return nil
}

// settle decides how to read each column. It returns an error for every ambiguity that remains, so
// that the user can resolve them all in one more run.
func (f *File) settle() (open []error) {
	var all column
	for _, c := range f.columns {
		all.point = cmp.Or(all.point, c.point)
		all.comma = cmp.Or(all.comma, c.comma)
	}
	for at, target := range f.schema.fields {
		c := &f.columns[at]
		open = append(open, f.settleMark(target.path, c, &all), f.settleOrder(target.path, c))
		if c.shortYear.seen() && f.options.FirstYear == 0 {
			open = append(open, fmt.Errorf("%s: %v has a two-digit year; give the first year that it can mean, like --first-year 1950", target.path, c.shortYear))
		}
		if c.zoneless.seen() && f.options.Zone == nil {
			open = append(open, fmt.Errorf("%s: %v has no time zone; give --timezone, like UTC, Europe/Berlin or +05:30", target.path, c.zoneless))
		}
		if c.decomposed.seen() && !f.options.Compose {
			f.notef("%s: %v has accents as separate characters. They are kept so, and a search for the usual spelling will miss them; --compose joins them.", target.path, c.decomposed)
		}
	}
	return open
}
