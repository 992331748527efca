package template

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"
)

// These bound the backtracking that a pattern can cost a store.
const (
	maxPatternLength = 1000
	maxWildcards     = 8
)

// Pattern is the operand of like or ilike.
type Pattern struct {
	// Literals are the runs of text between the wildcards; the first and last may be empty.
	Literals []string
	FoldCase bool

	compiled func() *regexp.Regexp
}

// parsePattern reads `*` as any run of characters, and `\*` and `\\` as plain ones.
func parsePattern(text string, foldCase bool) (*Pattern, error) {
	if utf8.RuneCountInString(text) > maxPatternLength {
		return nil, fmt.Errorf("is longer than %d characters", maxPatternLength)
	}
	p := &Pattern{FoldCase: foldCase}
	var literal []byte
	for at := 0; at < len(text); at++ {
		switch {
		case strings.HasPrefix(text[at:], `\*`), strings.HasPrefix(text[at:], `\\`):
			at++
			literal = append(literal, text[at])
		case text[at] != '*':
			literal = append(literal, text[at])
		case len(literal) > 0 || len(p.Literals) == 0:
			p.Literals = append(p.Literals, string(literal))
			literal = nil
		}
	}
	if len(p.Literals) > maxWildcards {
		return nil, fmt.Errorf("has more than %d wildcards", maxWildcards)
	}
	p.Literals = append(p.Literals, string(literal))
	p.compiled = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile("(?s)" + p.Regexp("", "")) })
	return p, nil
}

// Regexp returns the pattern as a regular expression that both PCRE and RE2 accept, for use with "dot
// matches newline". It folds case itself, letter by letter, because engines and collations disagree
// beyond ASCII. open and shut are put around each inner wildcard and its literal, so that a caller can
// tell PCRE not to backtrack there.
func (p *Pattern) Regexp(open, shut string) string {
	var out strings.Builder
	out.WriteString("^")
	for at, literal := range p.Literals {
		switch last := at == len(p.Literals)-1; {
		case at == 0:
			out.WriteString(p.Quote(literal))
		case !last:
			out.WriteString(open + ".*?" + p.Quote(literal) + shut)
		case literal == "":
			return out.String()
		default:
			out.WriteString(".*" + p.Quote(literal))
		}
	}
	return out.String() + `\z`
}

// Quote spells one of the literals as a regular expression.
func (p *Pattern) Quote(literal string) string {
	var out strings.Builder
	for _, r := range literal {
		switch {
		case p.FoldCase && unicode.SimpleFold(r) != r:
			out.WriteString("[" + string(r))
			for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
				out.WriteRune(other)
			}
			out.WriteString("]")
		case r == 0:
			// A BSON regular expression ends at its first NUL.
			out.WriteString(`\x00`)
		case r < utf8.RuneSelf && !unicode.IsLetter(r) && !unicode.IsDigit(r):
			out.WriteString(quoteSymbol(r))
		default:
			out.WriteRune(r)
		}
	}
	return out.String()
}

// quoteSymbol escapes an ASCII character. MongoDB bounds an index scan by a pattern's prefix, but that
// prefix ends at a hexadecimal escape, or at any "|" in the pattern.
func quoteSymbol(r rune) string {
	if r == '|' {
		return `\x7c`
	}
	return `\` + string(r)
}

func (p *Pattern) matches(text string) bool { return p.compiled().MatchString(text) }
