package rel

import (
	"strings"

	"github.com/beds-go/beds/internal/template"
)

var (
	comparisons = map[template.Operator]string{
		template.Less: " < ", template.LessOrEqual: " <= ", template.Greater: " > ", template.GreaterOrEqual: " >= ",
	}
	likeEscapes = strings.NewReplacer("!", "!!", "%", "!%", "_", "!_")
)

func (tb *table) addWhere(s *statement, filter *template.Filter) {
	if filter != nil {
		s.add(" WHERE ")
		tb.addFilter(s, filter)
	}
}

// addFilter adds a filter as an SQL condition. A comparison with NULL is unknown in SQL, which acts as
// false except under NOT, so a negation is written as IS NOT TRUE.
func (tb *table) addFilter(s *statement, f *template.Filter) {
	switch {
	case f.Op == template.Or && len(f.Parts) == 0:
		s.add("FALSE")
	case f.Op == template.And || f.Op == template.Or:
		joint := " AND "
		if f.Op == template.Or {
			joint = " OR "
		}
		s.add("(")
		for at, part := range f.Parts {
			s.separate(at, joint)
			tb.addFilter(s, part)
		}
		s.add(")")
	case f.Op == template.Not && f.Parts[0].Op == template.Null && f.Parts[0].Field != tb.template.RowDigest:
		s.add(tb.columns[f.Parts[0].Field.Index], " IS NOT NULL")
	case f.Op == template.Not:
		s.add("((")
		tb.addFilter(s, f.Parts[0])
		s.add(") IS NOT TRUE)")
	case tb.adopted != nil:
		tb.addAdoptedTest(s, f)
	default:
		tb.addTest(s, f, tb.columns[f.Field.Index])
	}
}

func (tb *table) addTest(s *statement, f *template.Filter, column string) {
	switch f.Op {
	case template.Null:
		s.add(column, " IS NULL")
	case template.In:
		s.add(column, " IN (")
		for at, v := range f.Values {
			s.separate(at, ",")
			s.addValue(f.Field, v)
		}
		s.add(")")
	case template.Contains:
		addContains(s, f.Field.Element, column, f.Values[0])
	case template.Like:
		addLike(s, f.Pattern, column)
	default:
		s.add(column, comparisons[f.Op])
		s.addValue(f.Field, f.Values[0])
	}
}

// addContains tests whether a list holds a value by comparing JSON text, since each value has only one
// spelling. Numbers use FIND_IN_SET, because JSON_CONTAINS would compare them as doubles. Text uses
// JSON_CONTAINS, because it may hold the comma that FIND_IN_SET splits at.
func addContains(s *statement, element *template.Field, column string, v template.Value) {
	spelling := string(element.AppendJSON(nil, v))
	if element.Textual() {
		s.add("JSON_CONTAINS(", column, ", ")
		s.addText(spelling)
		s.add(")")
		return
	}
	s.add("FIND_IN_SET(")
	s.addText(spelling)
	s.add(", SUBSTRING(", column, ", 2, CHAR_LENGTH(", column, ") - 2)) > 0")
}

func addLike(s *statement, p *template.Pattern, column string) {
	if p.FoldCase {
		s.add(column, " REGEXP ")
		s.addText("(?s)" + p.Regexp("(?>", ")"))
		return
	}
	literals := make([]string, len(p.Literals))
	for at, literal := range p.Literals {
		literals[at] = likeEscapes.Replace(literal)
	}
	s.add(column, " LIKE ")
	s.addText(strings.Join(literals, "%"))
	s.add(" ESCAPE '!'")
}

func (tb *table) addOrder(s *statement, sorts []template.Sort) {
	for at, sort := range sorts {
		f := sort.Field
		direction := ""
		if sort.Descending {
			direction = " DESC"
		}
		s.separate(at, ", ")
		if tb.adopted != nil {
			tb.addAdoptedSort(s, sort, direction)
			continue
		}
		s.add(tb.columns[f.Index], direction)
		// MariaDB sorts texts that differ only in trailing NULs as equal, so their length breaks the tie.
		if !f.Indexed && f.Textual() {
			s.add(", LENGTH(", tb.columns[f.Index], ")", direction)
		}
	}
}
