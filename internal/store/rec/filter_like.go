package rec

import (
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// like translates a pattern. MongoDB gives up on a regular expression after 200,000 steps, and reports
// no match. A wildcard that precedes an inner literal takes a step for each character that it passes,
// so that form is never sent. An unanchored search for a literal has no such limit.
func (d dialect) like(path string, p *template.Pattern) bson.D {
	last := len(p.Literals) - 1
	if last <= 1 || d.ferretDB {
		// FerretDB's engine does not backtrack, and so has no limit.
		return matches(path, p.Regexp("", ""))
	}
	prefix, inner, suffix := p.Literals[0], p.Literals[1:last], p.Literals[last]

	// These conditions are cheap, and the first can use an index. They ignore the literals' order.
	var conditions []bson.D
	if prefix != "" {
		conditions = append(conditions, matches(path, "^"+p.Quote(prefix)))
	}
	for _, literal := range inner {
		conditions = append(conditions, matches(path, p.Quote(literal)))
	}
	if suffix != "" {
		conditions = append(conditions, matches(path, "^.*"+p.Quote(suffix)+`\z`))
	}
	if len(conditions) > 1 {
		conditions = append(conditions, mongodb.Doc("$expr", literalsInOrder(path, p)))
	}
	return allOf(conditions...)
}

func matches(path, pattern string) bson.D { return on(path, "$regex", dotAll(pattern)) }

// dotAll returns the regular expression in which "." also matches a line break.
func dotAll(pattern string) bson.Regex { return bson.Regex{Pattern: pattern, Options: "s"} }

// literalsInOrder returns the expression that looks for each literal in the text that follows the last.
func literalsInOrder(path string, p *template.Pattern) bson.D {
	last := len(p.Literals) - 1
	field := "$" + path
	isText := mongodb.Doc("$eq", bson.A{mongodb.Doc("$type", field), "string"})
	rest := mongodb.Doc("$cond", bson.A{isText, field, nil})
	if prefix := p.Literals[0]; prefix != "" {
		rest = textAfter(rest, "^"+p.Quote(prefix))
	}
	for _, literal := range p.Literals[1:last] {
		rest = textAfter(rest, p.Quote(literal))
	}
	ending := dotAll(p.Quote(p.Literals[last]) + `\z`)
	return mongodb.Doc("$regexMatch", bson.D{{Key: "input", Value: rest}, {Key: "regex", Value: ending}})
}

// textAfter returns the expression for the text that follows a pattern's first match, or null.
func textAfter(text bson.D, pattern string) bson.D {
	found := mongodb.Doc("$regexFind", bson.D{{Key: "input", Value: text}, {Key: "regex", Value: dotAll(pattern + "(.*)")}})
	return mongodb.Doc("$let", bson.D{
		{Key: "vars", Value: mongodb.Doc("found", found)},
		{Key: "in", Value: mongodb.Doc("$arrayElemAt", bson.A{"$$found.captures", 0})},
	})
}
