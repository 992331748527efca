package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/operator"
)

// cellWidth is the most terminal columns that a cell takes in a list. A single record is shown whole.
const cellWidth = 48

// printJSON prints one value: indented for a terminal, and otherwise on one line.
func (a *app) printJSON(value any) error {
	encoded, err := operator.Encode(value)
	if err != nil {
		return err
	}
	text, err := appendJSON(nil, encoded)
	if err != nil {
		return err
	}
	if isTerminal(a.stdout) {
		var indented bytes.Buffer
		if err := json.Indent(&indented, text, "", "  "); err != nil {
			return err
		}
		text = indented.Bytes()
	}
	_, err = a.stdout.Write(append(text, '\n'))
	return err
}

// printTable prints rows in aligned columns, and escapes their text in place. Rows may differ in length.
func (a *app) printTable(rows [][]string) error {
	var widths []int
	for _, row := range rows {
		for at, cell := range row {
			row[at] = printable(cell)
			if at == len(widths) {
				widths = append(widths, 0)
			}
			widths[at] = max(widths[at], textWidth(row[at]))
		}
	}
	out := bufio.NewWriter(a.stdout)
	for _, row := range rows {
		var line strings.Builder
		for at, cell := range row {
			line.WriteString(cell)
			if at < len(row)-1 {
				line.WriteString(strings.Repeat(" ", widths[at]-textWidth(cell)+2))
			}
		}
		_, _ = out.WriteString(strings.TrimRight(line.String(), " ") + "\n") // Flush has the error.
	}
	return out.Flush()
}

// printRecords prints a single record with one field on each line, or several records as a list.
func (a *app) printRecords(records []json.RawMessage) error {
	if len(records) == 0 {
		return nil
	}
	if len(records) == 1 {
		var rows [][]string
		for name, value := range rawjson.Members(records[0]) {
			rows = append(rows, []string{string(name), cell(value)})
		}
		return a.printTable(rows)
	}
	return a.printList(records)
}

// printList prints a table with a row for each record and a column for each field.
func (a *app) printList(records []json.RawMessage) error {
	var names []string
	rows := make([][]string, 1, len(records)+1)
	for _, record := range records {
		row := make([]string, len(names))
		for name, value := range rawjson.Members(record) {
			at := slices.Index(names, string(name))
			if at < 0 {
				at = len(names)
				names = append(names, string(name))
				row = append(row, "")
			}
			row[at] = fitCell(printable(cell(value)))
		}
		rows = append(rows, row)
	}
	rows[0] = names
	if len(names) == 0 {
		return nil
	}
	return a.printTable(rows)
}

// cell returns a value's text for a table: a string's content, "-" for null, or else the JSON itself.
func cell(value []byte) string {
	if text, ok := rawjson.Text(value); ok {
		return text
	}
	if rawjson.KindOf(value) == rawjson.Null {
		return "-"
	}
	return string(value)
}
