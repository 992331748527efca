// Package datafile reads and writes a template's records as CSV, TSV, JSON and JSON Lines.
//
// [Open] reads the whole file before it returns a row, so that anything ambiguous or broken about
// the file is known before a record is stored. A problem with one row is that row's [Fault], and
// does not affect the others. Messages name the flags of `beds import`, which set the [Options].
package datafile

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	CSV       Format = "csv"
	TSV       Format = "tsv"
	JSON      Format = "json"
	JSONLines Format = "jsonl"
)

var formats = map[string]Format{"csv": CSV, "tsv": TSV, "tab": TSV, "json": JSON, "jsonl": JSONLines, "ndjson": JSONLines}

// ParseFormat reads a format's name. "" is no format.
func ParseFormat(name string) (Format, error) {
	format, known := formats[strings.ToLower(name)]
	if !known && name != "" {
		return "", fmt.Errorf("--format takes csv, tsv, json or jsonl, not %q", name)
	}
	return format, nil
}

// SplitName returns a path without its extensions, and the format and compression that they indicate.
// format is "" if the extension is not known.
func SplitName(path string) (stem string, format Format, gzipped bool) {
	if gzipped = strings.EqualFold(filepath.Ext(path), ".gz"); gzipped {
		path = path[:len(path)-len(".gz")]
	}
	extension := filepath.Ext(path)
	return strings.TrimSuffix(path, extension), formats[strings.ToLower(strings.TrimPrefix(extension, "."))], gzipped
}

func (f Format) isTable() bool { return f == CSV || f == TSV }

// DateOrder is the order of a date's parts, where its digits do not show it.
type DateOrder string

// The orders.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
	YearFirst  DateOrder = "ymd"
)

// Options resolve what is ambiguous in a file. A zero value means that it is inferred from the file.
type Options struct {
	Format   Format
	Encoding string // a WHATWG label, like "windows-1252"

	Delimiter  byte
	NoQuotes   bool     // a quotation mark is a character like any other
	KeepSpaces bool     // around text that is not in quotes
	HeaderLine int      // counted from 1
	Columns    []string // the names of the columns of a file that has no header
	Records    string   // the dotted path of the array in a wrapping JSON object

	Map    map[string]string // from a column's name to a field's
	Ignore []string          // columns to leave out

	DecimalMark   byte // '.' or ','
	DateOrder     DateOrder
	FirstYear     int // the first of the hundred years that a two-digit year can mean
	SerialDates   int // 1900 or 1904: the spreadsheet date system of dates saved as numbers
	Zone          *time.Location
	ListSeparator string
	Compose       bool // turn text into Unicode's composed form, NFC
}

// Fault is why a row cannot be stored.
type Fault struct{ Field, Reason string }

func faultf(field, format string, args ...any) *Fault {
	return &Fault{field, fmt.Sprintf(format, args...)}
}

// quoteBytes is how much of a file's text a message quotes.
const quoteBytes = 60

// excerpt returns as much of a file's text as a message quotes.
func excerpt(text string) string { return clip.To(text, quoteBytes) }
