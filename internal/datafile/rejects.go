package datafile

import (
	"bufio"
	"context"
	"errors"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// CopyFormat is the format that [File.Copy] writes.
func (f *File) CopyFormat() Format {
	switch {
	case f.table == nil:
		return JSONLines
	case f.table.delimiter == '\t':
		return TSV
	}
	return CSV
}

// Copy writes some of the file's rows as they were typed, each with its line and a fault, to a
// file that can be mended and imported. rows yields their numbers in rising order.
func (f *File) Copy(ctx context.Context, to io.Writer, rows iter.Seq2[int, Fault]) error {
	next, stop := iter.Pull2(f.rawRows(ctx))
	defer stop()
	out := bufio.NewWriter(to) // Flush returns any error of the writes below.
	if f.table != nil {
		// The byte-order mark makes a spreadsheet read the file as UTF-8.
		_, _ = out.WriteString(byteOrderMark)
		_, _ = out.Write(f.table.appendCopy(nil, f.table.header, lineColumn, fieldColumn, reasonColumn))
	}
	var row rawRow
	var text []byte
	read := 0
	for number, fault := range rows {
		for ; read < number; read++ {
			var err error
			var ok bool
			row, err, ok = next()
			if err != nil {
				return err
			}
			if !ok {
				return errors.New("the file changed while it was being read")
			}
		}
		if f.table != nil {
			text = f.table.appendCopy(text[:0], row.cells, strconv.Itoa(row.line), guard(fault.Field), guard(fault.Reason))
		} else {
			text = f.appendObjectCopy(text[:0], row, fault)
		}
		_, _ = out.Write(text)
	}
	return out.Flush()
}

func (t *table) appendCopy(dst []byte, cells []cell, line, field, reason string) []byte {
	copied := []cell{{text: line}, {text: field}, {text: reason}}
	for at := range max(len(cells), len(t.header)) {
		var c cell
		if at < len(cells) {
			c = cells[at]
		}
		if at < len(t.header) && t.fields[at] == ignored && isAdded(t.header[at].text) {
			continue
		}
		// Keep the cell's meaning. If it is about to get quotes, trim the spaces that an import would
		// have dropped. If the file quoted every cell, "" meant blank, so write it without quotes.
		if !c.quoted && strings.ContainsAny(c.text, "\"\t,;") {
			c.text = strings.TrimSpace(c.text)
		}
		c.quoted = c.quoted && (c.text != "" || !t.allQuoted)
		bare := strings.TrimSpace(c.text)
		if bare != nullMark && !strings.HasPrefix(bare, guardMark) && needsGuard(c.text) && !isPlainNumber(bare) {
			if c.quoted {
				bare = c.text
			}
			c.text = guard(bare)
		}
		copied = append(copied, c)
	}
	return appendRow(dst, copied, t.delimiter)
}

// isAdded reports whether a column is one of those that Copy adds.
func isAdded(name string) bool {
	return name == lineColumn || name == fieldColumn || name == reasonColumn
}

func isPlainNumber(text string) bool {
	_, err := readNumber(text, '.', false)
	return err == nil
}

func (f *File) appendObjectCopy(dst []byte, row rawRow, fault Fault) []byte {
	dst = strconv.AppendInt(rawjson.AppendName(append(dst, '{'), lineColumn), int64(row.line), 10)
	dst = rawjson.AppendString(rawjson.AppendName(dst, fieldColumn), fault.Field)
	dst = rawjson.AppendString(rawjson.AppendName(dst, reasonColumn), fault.Reason)
	object, broken := checkObject(row.text)
	if broken != nil {
		return append(rawjson.AppendString(rawjson.AppendName(dst, textMember), row.text), "}\n"...)
	}
	for name, raw := range rawjson.Members(object) {
		if !isAdded(string(name)) {
			dst = appendOneLine(rawjson.AppendName(dst, string(name)), raw)
		}
	}
	return append(dst, "}\n"...)
}

// appendOneLine appends JSON with its line ends replaced by spaces. That is safe because they can
// only be between tokens.
func appendOneLine(dst, raw []byte) []byte {
	for _, c := range raw {
		if c == '\n' || c == '\r' {
			c = ' '
		}
		dst = append(dst, c)
	}
	return dst
}
