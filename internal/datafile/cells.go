package datafile

import (
	"io"
	"slices"
	"strings"
)

// cell is one value of a table. This package parses tables itself because encoding/csv does not say
// which cells were quoted, and quotes are what tell an empty string from null.
type cell struct {
	text   string
	quoted bool
}

func (c cell) blank() bool { return strings.TrimSpace(c.text) == "" && (!c.quoted || c.text == "") }

// rawRow is a row before conversion: the cells of a table's row, or the text of a JSON value.
type rawRow struct {
	line  int
	cells []cell
	text  string
	// broken is the reason why the row cannot be parsed, or "".
	broken string
}

// rowReader reads a file's rows, and returns io.EOF after the last. A row is valid until the next is read.
type rowReader interface{ next() (rawRow, error) }

// cellReader reads a table's rows, and skips blank ones.
type cellReader struct {
	*window
	delimiter byte
	noQuotes  bool
	cells     []cell
	// newline is the first line end that was seen between rows.
	newline string
}

type parseOutcome int

const (
	parsed parseOutcome = iota
	needsMore
	badQuotes
)

func (r *cellReader) next() (rawRow, error) {
	for r.text != "" || !r.atEnd {
		row := rawRow{line: r.line}
		length, outcome := r.parse(r.text, r.atEnd, !r.noQuotes)
		if outcome == needsMore && len(r.text) <= maxRowBytes {
			if err := r.more(); err != nil {
				return row, err
			}
			continue
		}
		if outcome != parsed {
			// Reject only this line, so that a stray quotation mark does not swallow the rows below.
			line, lineLength, err := r.peekLine()
			if err != nil {
				return row, err
			}
			r.parse(line, true, false)
			length = lineLength
			row.broken = `a quotation mark is not closed, or text follows the closing one; write one inside quotes as "", or give --no-quotes`
		}
		r.take(length)
		row.cells = r.cells
		if slices.ContainsFunc(r.cells, func(c cell) bool { return !c.blank() }) {
			return row, nil
		}
	}
	return rawRow{}, io.EOF
}

// parse reads the row at the start of text into r.cells.
func (r *cellReader) parse(text string, atEnd, quotes bool) (length int, outcome parseOutcome) {
	r.cells = r.cells[:0]
	for at := 0; ; at++ {
		start := skipSpaces(text, at)
		if quotes && start < len(text) && text[start] == '"' {
			end := closingQuote(text, start+1)
			if end < 0 && atEnd {
				return 0, badQuotes
			}
			if end < 0 {
				return 0, needsMore
			}
			r.cells = append(r.cells, cell{r.unquote(text[start+1 : end]), true})
			at = skipSpaces(text, end+1)
		} else {
			start = at
			for at < len(text) && text[at] != r.delimiter && text[at] != '\n' && text[at] != '\r' {
				at++
			}
			r.cells = append(r.cells, cell{text: text[start:at]})
		}
		switch {
		case at+1 >= len(text) && !atEnd:
			return 0, needsMore
		case at == len(text):
			return at, parsed
		case text[at] != r.delimiter:
			end := lineEnd(text[at:])
			if end == "" {
				return 0, badQuotes
			}
			if r.newline == "" {
				r.newline = strings.Clone(end)
			}
			return at + len(end), parsed
		}
	}
}

// unquote undoes doubled quotation marks, and converts the file's own line ends to line feeds.
func (r *cellReader) unquote(text string) string {
	if r.newline != "" && r.newline != "\n" {
		text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), r.newline, "\n")
	}
	return strings.ReplaceAll(text, `""`, `"`)
}

func skipSpaces(text string, at int) int {
	for at < len(text) && text[at] == ' ' {
		at++
	}
	return at
}

// closingQuote returns the index of the next quotation mark that is not doubled, or -1.
func closingQuote(text string, at int) int {
	for {
		quote := strings.IndexByte(text[at:], '"')
		if quote < 0 {
			return -1
		}
		at += quote + 1
		if at == len(text) || text[at] != '"' {
			return at - 1
		}
		at++
	}
}

// appendCell appends a cell. It adds quotes if the cell is marked as quoted, or holds a character at
// which some spreadsheet would split it.
func appendCell(dst []byte, c cell, delimiter byte) []byte {
	if !c.quoted && !strings.ContainsAny(c.text, "\"\r\n\t,;") && strings.IndexByte(c.text, delimiter) < 0 {
		return append(dst, c.text...)
	}
	return append(append(append(dst, '"'), strings.ReplaceAll(c.text, `"`, `""`)...), '"')
}

func appendRow(dst []byte, cells []cell, delimiter byte) []byte {
	for at, c := range cells {
		if at > 0 {
			dst = append(dst, delimiter)
		}
		dst = appendCell(dst, c, delimiter)
	}
	return append(dst, '\n')
}
