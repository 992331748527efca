package datafile

import (
	"errors"
	"strconv"
	"strings"
)

var errNotANumber = errors.New("is not a number")

// number is a written number, split into its parts. Its digits are never converted to a float.
type number struct {
	negative bool
	body     string // digits and marks, with " " for every kind of space and apostrophe
	exponent int
}

func splitNumber(text string) (n number, ok bool) {
	if strings.ContainsFunc(text, func(r rune) bool { return r > '9' || r == '\'' }) {
		text = strings.Map(plainNumberRune, text)
	}
	last := len(text) - 1
	switch {
	case last < 1:
	case text[0] == '-' || text[0] == '+':
		n.negative = text[0] == '-'
		text = text[1:]
	case text[0] == '(' && text[last] == ')':
		n.negative = true
		text = text[1:last]
	case text[last] == '-':
		n.negative = true
		text = text[:last]
	}
	body, exponent, scaled := strings.Cut(text, "e")
	if scaled {
		value, err := strconv.ParseInt(exponent, 10, 16)
		n.exponent = int(value)
		if err != nil {
			return n, false
		}
	}
	n.body = body
	return n, true
}

// plainNumberRune maps full-width and typographic characters to their ASCII equivalents.
func plainNumberRune(r rune) rune {
	switch {
	case r >= '！' && r <= '９':
		return r - '０' + '0'
	case r == '−' || r == '–':
		return '-'
	case r == 'E':
		return 'e'
	case strings.ContainsRune("\u00a0\u202f\u2009'’", r):
		return ' '
	}
	return r
}

// digits splits the body at the decimal mark and removes thousands marks. ok is false if the body is
// not a valid number with that mark.
func (n number) digits(mark byte) (whole, fraction string, ok bool) {
	whole = n.body
	if at := strings.IndexByte(whole, mark); at >= 0 {
		whole, fraction = whole[:at], whole[at+1:]
	}
	if !isDigits(fraction) {
		return "", "", false
	}
	if isDigits(whole) {
		return whole, fraction, whole != "" || fraction != ""
	}
	at := strings.IndexAny(whole, "., ")
	if at < 1 || at > 3 || whole[0] == '0' {
		return "", "", false
	}
	// Groups are of three digits; in India, all but the last are of two.
	groups := strings.Split(whole, whole[at:at+1])
	for place, group := range groups[1:] {
		if last := place == len(groups)-2; last && len(group) != 3 || !last && (len(group) != len(groups[1]) || len(group) < 2 || len(group) > 3) {
			return "", "", false
		}
	}
	whole = strings.Join(groups, "")
	return whole, fraction, isDigits(whole)
}

// readings reports which decimal marks the number could be read with. If both work, the number is
// ambiguous only when it contains a point or a comma.
func (n number) readings() (point, comma bool) {
	_, _, point = n.digits('.')
	_, _, comma = n.digits(',')
	return point, comma && (!point || n.exponent == 0)
}

// canonical formats the number as JSON. Equal numbers give the same text.
func (n number) canonical(mark byte) (string, bool) {
	const plainExponents = 70
	whole, fraction, ok := n.digits(mark)
	if !ok {
		return "", false
	}
	suffix := ""
	if n.exponent < -plainExponents || n.exponent > plainExponents {
		suffix = "e" + strconv.Itoa(n.exponent)
	} else if n.exponent != 0 {
		zeros := strings.Repeat("0", max(n.exponent, -n.exponent))
		all := zeros + whole + fraction + zeros
		point := len(zeros) + len(whole) + n.exponent
		whole, fraction = all[:point], all[point:]
	}
	whole = strings.TrimLeft(whole, "0")
	fraction = strings.TrimRight(fraction, "0")
	if whole == "" {
		whole = "0"
	}
	if n.negative && (whole != "0" || fraction != "") {
		whole = "-" + whole
	}
	if fraction != "" {
		return whole + "." + fraction + suffix, true
	}
	return whole + suffix, true
}

func isDigits(text string) bool {
	for at := range len(text) {
		if text[at] < '0' || text[at] > '9' {
			return false
		}
	}
	return true
}

// readNumber converts text to a canonical number, with mark as its decimal mark. If that fails and
// strict is false, it tries the other mark.
func readNumber(text string, mark byte, strict bool) (string, error) {
	n, ok := splitNumber(text)
	if !ok {
		return "", errNotANumber
	}
	if canonical, ok := n.canonical(mark); ok {
		return canonical, nil
	}
	otherMark := '.' + ',' - mark
	canonical, ok := n.canonical(otherMark)
	switch {
	case !ok:
		return "", errNotANumber
	case strict:
		return "", errors.New("does not have the decimal mark that --decimal-mark names")
	}
	return canonical, nil
}
