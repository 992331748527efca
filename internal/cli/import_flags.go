package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/datafile"
)

// addReadFlags adds the flags that say how to read a file. The function it returns checks them and
// builds the options.
func addReadFlags(command *cobra.Command) func() (datafile.Options, error) {
	var o datafile.Options
	flags := command.Flags()
	format := flags.String("format", "", "csv, tsv, json or jsonl (default: by the file's name and content)")
	flags.StringVar(&o.Encoding, "encoding", "", "the file's encoding, like windows-1251 (default: UTF-8, UTF-16 or Windows-1252)")
	delimiter := flags.String("delimiter", "", `the character between cells, or "tab" (default: found from the header)`)
	flags.IntVar(&o.HeaderLine, "header-line", 0, "the header is on line `N`")
	flags.StringSliceVar(&o.Columns, "columns", nil, "the `FIELDS` of a file that has no header, in order")
	renames := flags.StringArray("map", nil, "read a column as a field: `COLUMN=FIELD`; may be repeated")
	flags.StringArrayVar(&o.Ignore, "ignore", nil, "leave a `COLUMN` out; may be repeated")
	flags.StringVar(&o.Records, "records", "", "the `PATH` of the array in a wrapping JSON object")
	mark := flags.String("decimal-mark", "", "point or comma")
	order := flags.String("date-order", "", "dmy, mdy or ymd, for dates like 03/04/2025")
	flags.IntVar(&o.FirstYear, "first-year", 0, "two-digit years fall in the 100 years from `YEAR`")
	flags.IntVar(&o.SerialDates, "serial-dates", 0, "numbers in date fields count days in the spreadsheet `SYSTEM` 1900 or 1904")
	zone := flags.String("timezone", "", "the `ZONE` of times that name none: UTC, Local, Europe/Berlin, +05:30")
	flags.StringVar(&o.ListSeparator, "list-separator", "", "the `TEXT` between a list's elements, where a cell is not a JSON array")
	flags.BoolVar(&o.NoQuotes, "no-quotes", false, "take quotation marks as plain characters")
	flags.BoolVar(&o.KeepSpaces, "keep-spaces", false, "keep the spaces around text that is not in quotes")
	flags.BoolVar(&o.Compose, "compose", false, "join letters and their accents (Unicode NFC)")
	command.MarkFlagsMutuallyExclusive("columns", "header-line")

	return func() (datafile.Options, error) {
		var errs [4]error
		o.Format, errs[0] = datafile.ParseFormat(*format)
		o.Delimiter, errs[1] = parseDelimiter(*delimiter)
		o.Zone, errs[2] = parseZone(*zone)
		o.Map, errs[3] = parseRenames(*renames)
		o.DecimalMark = map[string]byte{"point": '.', ".": '.', "comma": ',', ",": ','}[strings.ToLower(*mark)]
		o.DateOrder = datafile.DateOrder(strings.ToLower(*order))
		switch {
		case *mark != "" && o.DecimalMark == 0:
			return o, fmt.Errorf("--decimal-mark takes point or comma, not %q", fitCell(*mark))
		case *order != "" && o.DateOrder != datafile.DayFirst && o.DateOrder != datafile.MonthFirst && o.DateOrder != datafile.YearFirst:
			return o, fmt.Errorf("--date-order takes dmy, mdy or ymd, not %q", fitCell(*order))
		case o.SerialDates != 0 && o.SerialDates != 1900 && o.SerialDates != 1904:
			return o, errors.New("--serial-dates takes 1900, which is usual, or 1904")
		case o.FirstYear != 0 && (o.FirstYear < 1000 || o.FirstYear > 9900):
			return o, errors.New("--first-year takes a year of four digits, like 1950")
		case o.HeaderLine < 0:
			return o, errors.New("--header-line counts from 1")
		}
		return o, errors.Join(errs[:]...)
	}
}

func parseDelimiter(text string) (byte, error) {
	switch {
	case text == "":
		return 0, nil
	case text == "\t" || text == `\t` || strings.EqualFold(text, "tab"):
		return '\t', nil
	case len(text) == 1 && text != `"` && unicode.In(rune(text[0]), unicode.P, unicode.S):
		return text[0], nil
	}
	return 0, fmt.Errorf(`--delimiter takes one punctuation mark, or "tab", not %q`, fitCell(text))
}

func parseZone(name string) (*time.Location, error) {
	if name == "" {
		return nil, nil
	}
	if at, err := time.Parse("Z07:00", name); err == nil {
		_, offset := at.Zone()
		return time.FixedZone(name, offset), nil
	}
	for spelling, zone := range map[string]*time.Location{"utc": time.UTC, "local": time.Local} {
		if strings.EqualFold(name, spelling) {
			return zone, nil
		}
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, fmt.Errorf("--timezone takes UTC, Local, a name like Europe/Berlin or an offset like +05:30, not %q", fitCell(name))
	}
	return zone, nil
}

func parseRenames(pairs []string) (map[string]string, error) {
	renames := map[string]string{}
	for _, pair := range pairs {
		at := strings.LastIndex(pair, "=")
		if at < 1 {
			return nil, fmt.Errorf("--map takes a column and a field, like 'Client name=customer', not %q", fitCell(pair))
		}
		renames[pair[:at]] = pair[at+1:]
	}
	return renames, nil
}
