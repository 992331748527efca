package tomlfile

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// Parse returns a file's top-level table. Every encoding and line ending that
// Decode takes gives the same tree. Errors read "name:line: message" and never
// hold a value, which could be a secret.
func Parse(name string, data []byte) (*Node, error) {
	text, err := Decode(name, data)
	if err != nil {
		return nil, err
	}
	// Only the full decoder checks duplicate keys, dates and ranges; the builder relies on it.
	var checked map[string]any
	if err := toml.Unmarshal(text, &checked); err != nil {
		return nil, syntaxError(name, err)
	}
	b := builder{name: name, entries: map[entry]*Node{}}
	for offset, c := range text {
		if c == '\n' {
			b.lineEnds = append(b.lineEnds, offset)
		}
	}
	return b.document(text)
}

// quotedCharacter matches the library's way of quoting the input: U+0061 'a'.
var quotedCharacter = regexp.MustCompile(`(?: but got|:)? U\+([0-9A-F]{4,6})(?: '.')?`)

func syntaxError(name string, err error) error {
	place := Node{File: name}
	if decodeError, ok := errors.AsType[*toml.DecodeError](err); ok {
		place.Line, _ = decodeError.Position()
	}
	message := strings.TrimPrefix(err.Error(), "toml: ")
	hint := ""
	switch found := quotedCharacter.FindStringSubmatch(message); {
	case strings.HasPrefix(message, "unable to parse float"):
		message = "the number is out of range"
	case strings.HasPrefix(message, "invalid escape"):
		hint = `; write a backslash as \\, or put the text in 'single quotes'`
	case found != nil && found[1] >= "0080":
		hint = "; look for a curly quote, a non-breaking space or an accented letter outside straight quotes"
	case strings.HasSuffix(message, "at start of value"), strings.HasPrefix(message, "expected keyword"):
		message = "expected a value"
		hint = `; text goes in "quotes", and true and false are lower case`
	case message == "strings must be quoted":
		hint = `, as must durations and sizes: "5s", "1GiB"`
	}
	return place.Errorf("%s%s", quotedCharacter.ReplaceAllString(message, ""), hint)
}

type entry struct {
	table *Node
	key   string
}

// builder turns a document that is known to be valid into a tree.
type builder struct {
	name     string
	lineEnds []int
	entries  map[entry]*Node
}

func (b *builder) document(text []byte) (*Node, error) {
	root := &Node{Kind: Table, File: b.name, Line: 1}
	table := root
	var parser unstable.Parser
	parser.Reset(text)
	for parser.NextExpression() {
		expression := parser.Expression()
		if expression.Kind == unstable.KeyValue {
			b.keyValue(table, expression)
			continue
		}
		var line int
		table, line = b.ensureNode(root, expression)
		if expression.Kind == unstable.ArrayTable {
			item := &Node{Kind: Table, File: b.name, Line: line}
			table.Kind = Array
			table.Children = append(table.Children, item)
			table = item
		}
	}
	if err := parser.Error(); err != nil {
		return nil, syntaxError(b.name, err)
	}
	return root, nil
}

// ensureNode follows an expression's dotted key from a table, adding what is
// missing. A key that passes through an array means its last item.
func (b *builder) ensureNode(table *Node, expression *unstable.Node) (node *Node, line int) {
	node = table
	for parts := expression.Key(); parts.Next(); {
		if node.Kind == Array {
			node = node.Children[len(node.Children)-1]
		}
		line = b.line(parts.Node())
		at := entry{node, string(parts.Node().Data)}
		if b.entries[at] == nil {
			b.entries[at] = &Node{Kind: Table, Key: at.key, File: b.name, Line: line}
			node.Children = append(node.Children, b.entries[at])
		}
		node = b.entries[at]
	}
	return node, line
}

func (b *builder) keyValue(table *Node, expression *unstable.Node) {
	node, _ := b.ensureNode(table, expression)
	b.fill(node, expression.Value())
}

func (b *builder) fill(node *Node, value *unstable.Node) {
	switch value.Kind {
	case unstable.InlineTable:
		for entries := value.Children(); entries.Next(); {
			b.keyValue(node, entries.Node())
		}
	case unstable.Array:
		node.Kind = Array
		for items := value.Children(); items.Next(); {
			// The parser gives a nested array no position of its own.
			item := &Node{File: b.name, Line: max(node.Line, b.line(items.Node()))}
			b.fill(item, items.Node())
			node.Children = append(node.Children, item)
		}
	case unstable.String:
		node.Kind, node.Text = String, string(value.Data)
	case unstable.Bool:
		node.Kind, node.Text = Bool, string(value.Data)
	case unstable.Integer:
		// Go's integer literals are a superset of TOML's, and the range is checked.
		number, _ := strconv.ParseInt(string(value.Data), 0, 64)
		node.Kind, node.Text = Integer, strconv.FormatInt(number, 10)
	case unstable.Float:
		node.Kind, node.Text = Float, strings.TrimPrefix(strings.ReplaceAll(string(value.Data), "_", ""), "+")
	case unstable.LocalDate, unstable.LocalTime, unstable.LocalDateTime, unstable.DateTime:
		node.Kind, node.Text = DateTime, string(value.Data)
	}
}

func (b *builder) line(node *unstable.Node) int {
	before, _ := slices.BinarySearch(b.lineEnds, int(node.Raw.Offset))
	return before + 1
}
