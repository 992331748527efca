// Package rawjson reads and writes JSON as bytes, so that numbers stay exact and a value can
// pass through untouched. A message is checked once with [Check]; the other readers then slice
// it without copying. On text that is not JSON they return nonsense but never panic.
package rawjson

import (
	"bytes"
	"iter"
)

// Kind is the type of a JSON value, spelled for error messages.
type Kind string

// The kinds. An empty value is Null, so an absent member reads as a null one.
const (
	Null    Kind = "null"
	Boolean Kind = "a boolean"
	Number  Kind = "a number"
	String  Kind = "a string"
	Array   Kind = "an array"
	Object  Kind = "an object"
)

// KindOf returns the kind of a value that has no leading space.
func KindOf(value []byte) Kind {
	if len(value) == 0 {
		return Null
	}
	switch value[0] {
	case 'n':
		return Null
	case 't', 'f':
		return Boolean
	case '"':
		return String
	case '[':
		return Array
	case '{':
		return Object
	}
	return Number
}

// Elements yields the values of an array.
func Elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for at := skipFiller(array, 1); at < len(array)-1; {
			end := skipValue(array, at)
			if !yield(array[at:end:end]) {
				return
			}
			at = skipFiller(array, end)
		}
	}
}

// Members yields the unescaped name and the value of each member of an object, in order.
func Members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for at := skipFiller(object, 1); at < len(object)-1; {
			nameEnd := skipValue(object, at)
			start := skipFiller(object, nameEnd)
			end := skipValue(object, start)
			name, _ := unquote(object[at:nameEnd])
			if !yield(name, object[start:end:end]) {
				return
			}
			at = skipFiller(object, end)
		}
	}
}

// Member returns the value of an object's first member with that name, or nil.
func Member(object []byte, name string) []byte {
	if KindOf(object) == Object {
		for key, value := range Members(object) {
			if string(key) == name {
				return value
			}
		}
	}
	return nil
}

// DeeperThan reports whether arrays and objects nest more than limit levels.
func DeeperThan(value []byte, limit int) bool {
	if bytes.Count(value, []byte("{"))+bytes.Count(value, []byte("[")) <= limit {
		return false
	}
	depth := 0
	for at := 0; at < len(value); at++ {
		switch value[at] {
		case '"':
			at = skipString(value, at) - 1
		case '{', '[':
			depth++
			if depth > limit {
				return true
			}
		case '}', ']':
			depth--
		}
	}
	return false
}

func isFiller(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

func skipFiller(text []byte, at int) int {
	for at < len(text) && isFiller(text[at]) {
		at++
	}
	return at
}

func skipString(text []byte, at int) int {
	for at++; ; at++ {
		quote := bytes.IndexByte(text[at:], '"')
		if quote < 0 {
			return len(text)
		}
		at += quote
		backslashes := 0
		for text[at-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return at + 1
		}
	}
}

func skipValue(text []byte, at int) int {
	if at >= len(text) {
		return len(text)
	}
	switch text[at] {
	case '"':
		return skipString(text, at)
	case '{', '[':
		for depth := 0; at < len(text); at++ {
			switch text[at] {
			case '"':
				at = skipString(text, at) - 1
			case '{', '[':
				depth++
			case '}', ']':
				depth--
				if depth == 0 {
					return at + 1
				}
			}
		}
		return len(text)
	}
	for at++; at < len(text) && !isFiller(text[at]) && text[at] != '}' && text[at] != ']'; {
		at++
	}
	return at
}
