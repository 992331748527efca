package urlquery

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
)

// maxDepth keeps the request within event.MaxNesting: a negated group takes three levels of JSON.
const maxDepth = 16

var (
	operators  = []string{"eq", "neq", "lt", "lte", "gt", "gte", "in", "like", "ilike", "is", "cs"}
	errTooDeep = fmt.Errorf("groups nest more than %d deep", maxDepth)
	useOne     = "use one of " + strings.Join(operators, ", ")
)

// parseFilter turns one parameter into a condition, as it is spelled in "where".
func parseFilter(p Param) (condition []byte, err error) {
	s := &scanner{rest: p.Value}
	switch name, negated := strings.CutPrefix(p.Name, "not."); {
	case name == "and" || name == "or":
		condition, err = s.group(name, negated, 1)
	case name == "offset" && strings.Trim(p.Value, "0123456789") == "":
		err = errors.New("there is no offset; to get the next page, pass the cursor that a page returns")
	default:
		condition, err = s.test(p.Name, false)
	}
	if err == nil && s.rest != "" {
		err = s.expected("nothing more")
	}
	return condition, err
}

// group reads "(condition,…)".
func (s *scanner) group(name string, negated bool, depth int) ([]byte, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	if !s.take("(") {
		return nil, s.expected(`"("`)
	}
	var parts [][]byte
	for {
		part, err := s.condition(depth)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
		s.skipSpaces()
		if s.take(")") {
			return negate(object(name, rawjson.Join(parts)), negated), nil
		}
		if !s.take(",") {
			return nil, s.expected(`"," or ")"`)
		}
	}
}

// condition reads a member of a group: another group, or "field.operator.operand".
func (s *scanner) condition(depth int) ([]byte, error) {
	s.skipSpaces()
	inner, negated := strings.CutPrefix(s.rest, "not.")
	for _, name := range [...]string{"and", "or"} {
		if strings.HasPrefix(inner, name+"(") {
			s.rest = inner[len(name):]
			return s.group(name, negated, depth+1)
		}
	}
	path, err := s.path()
	if err != nil {
		return nil, err
	}
	return s.test(path, true)
}

// path reads a field and the dot after it. Unless quoted, it ends at the first operator.
func (s *scanner) path() (string, error) {
	if strings.HasPrefix(s.rest, `"`) {
		path, err := s.quoted()
		if err == nil && !s.take(".") {
			err = s.expected(`"."`)
		}
		return path, err
	}
	for at := 0; at < len(s.rest) && !strings.ContainsRune(",()", rune(s.rest[at])); at++ {
		if s.rest[at] != '.' {
			continue
		}
		if word, _, _ := strings.Cut(s.rest[at+1:], "."); word == "not" || slices.Contains(operators, word) {
			path := s.rest[:at]
			s.rest = s.rest[at+1:]
			return path, nil
		}
	}
	return "", fmt.Errorf("%w; %s", s.expected("field.operator.value"), useOne)
}

// test reads "operator.operand", perhaps after "not.".
func (s *scanner) test(path string, inGroup bool) ([]byte, error) {
	if head, _, _ := strings.Cut(path, "."); head == "" || head == "and" || head == "or" || head == "not" {
		return nil, fmt.Errorf("%q is not a field; negate a test as field=not.eq.value, or a group as not.or=(…)", clip.Short(path))
	}
	negated := s.take("not.")
	operator, rest, found := strings.Cut(s.rest, ".")
	if !found || !slices.Contains(operators, operator) {
		return nil, fmt.Errorf("%w, like eq.paid; %s", s.expected("operator.value"), useOne)
	}
	s.rest = rest
	operand, err := s.operand(operator, inGroup)
	if err != nil {
		return nil, err
	}
	return negate(object(path, object(operator, operand)), negated), nil
}

func (s *scanner) operand(operator string, inGroup bool) ([]byte, error) {
	switch operator {
	case "in":
		return s.list("(", ")")
	case "cs":
		return s.list("{", "}")
	}
	var text string
	var err error
	if inGroup {
		text, err = s.value("(", ")")
	} else {
		// Nothing needs quoting here, so quotes are part of the value, as in PostgREST.
		text = s.rest
		s.rest = ""
	}
	if err != nil {
		return nil, err
	}
	if operator != "is" {
		return rawjson.AppendString(nil, text), nil
	}
	if text = strings.ToLower(text); text != "null" && text != "true" && text != "false" {
		return nil, errors.New("is takes null, true or false; for the opposite, write not.is.null")
	}
	return []byte(text), nil
}

func object(name string, value []byte) []byte {
	out := append(make([]byte, 0, len(name)+len(value)+5), '{')
	return append(append(rawjson.AppendName(out, name), value...), '}')
}

func negate(condition []byte, negated bool) []byte {
	if negated {
		return object("not", condition)
	}
	return condition
}
