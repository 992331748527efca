package rel

import (
	"bytes"
	"database/sql"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// readResultSets returns a procedure's rows and their size, and closes them. It stops past limit.
func readResultSets(rows *sql.Rows, limit int) (reply event.Reply, size int, err error) {
	defer rows.Close()
	reply.OK = true
	for more := true; more && size <= limit; more = rows.NextResultSet() {
		columns, err := rows.ColumnTypes()
		if err != nil {
			return reply, size, err
		}
		names := distinctNames(columns)
		cells := make([]any, len(columns))
		targets := make([]any, len(columns))
		for at := range cells {
			targets[at] = &cells[at]
		}
		before := reply.Count
		for size <= limit && rows.Next() {
			if err := rows.Scan(targets...); err != nil {
				return reply, size, err
			}
			record := []byte{'{'}
			for at, cell := range cells {
				record = appendCell(rawjson.AppendName(record, names[at]), columns[at].DatabaseTypeName(), cell)
			}
			reply.Records = append(reply.Records, append(record, '}'))
			reply.Count++
			size += len(record) + 2
		}
		if len(columns) > 0 {
			reply.Counts = append(reply.Counts, reply.Count-before)
			size += len("1000000,")
		}
	}
	return reply, size, rows.Err()
}

// distinctNames returns the columns' names, with a number added to each repeat, since they become the
// members of a JSON object.
func distinctNames(columns []*sql.ColumnType) (names []string) {
	for _, column := range columns {
		name := column.Name()
		for n := 2; slices.Contains(names, name); n++ {
			name = column.Name() + "_" + strconv.Itoa(n)
		}
		names = append(names, name)
	}
	return names
}

// appendCell appends a value as JSON, in the form that an adopted field of its column's type would have.
func appendCell(dst []byte, kind string, cell any) []byte {
	var text []byte
	switch value := cell.(type) {
	case int64:
		return strconv.AppendInt(dst, value, 10)
	case float32:
		return strconv.AppendFloat(dst, float64(value), 'g', -1, 32)
	case float64:
		return strconv.AppendFloat(dst, value, 'g', -1, 64)
	case []byte:
		text = value
	default:
		return append(dst, "null"...)
	}
	switch {
	case kind == "UNSIGNED BIGINT":
		return append(dst, bytes.TrimLeft(text, "0")...) // Only those past 63 bits come as text.
	case kind == "BIT":
		var bits uint64
		for _, b := range text {
			bits = bits<<8 | uint64(b)
		}
		return strconv.AppendUint(dst, bits, 10)
	case kind == "DATETIME" || kind == "TIMESTAMP":
		return rawjson.AppendString(dst, strings.Replace(string(text), " ", "T", 1)+"Z")
	case strings.HasSuffix(kind, "BLOB") || strings.HasSuffix(kind, "BINARY") || kind == "GEOMETRY":
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), text), '"')
	}
	return rawjson.AppendString(dst, string(text))
}
