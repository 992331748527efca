package spool

import (
	"bytes"
	"fmt"
	"hash/crc32"
)

// A file is a series of lines, each "<CRC-32C in 8 hex digits> <content>\n". The first line's
// content is the header, and every other's is a record. Lines stand alone, so a reader finds its
// place again after damage. Every later version must keep the first line's shape.
const (
	headerPrefix = "beds-spool "
	header       = headerPrefix + "1"
	sumLength    = len("01234567 ")
	lineOverhead = sumLength + len("\n")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func appendSum(dst, content []byte) []byte {
	return fmt.Appendf(dst, "%08x ", crc32.Checksum(content, castagnoli))
}

func appendLine(dst, content []byte) []byte {
	return append(append(appendSum(dst, content), content...), '\n')
}

func readLine(line []byte) (content []byte, intact bool) {
	line = bytes.TrimRight(line, "\r\n")
	if len(line) < sumLength {
		return nil, false
	}
	content = line[sumLength:]
	return content, bytes.Equal(line[:sumLength], appendSum(nil, content))
}

// decode returns a file's intact records and the number of lines that are not.
func decode(file []byte) (records [][]byte, damaged int, err error) {
	first := true
	for line := range bytes.Lines(file) {
		content, intact := readLine(line)
		switch {
		case !intact:
			damaged++
		case !first || !bytes.HasPrefix(content, []byte(headerPrefix)):
			records = append(records, content)
		case string(content) != header:
			return nil, 0, fmt.Errorf("its format is %q, and this release reads %q", content, header)
		}
		first = false
	}
	return records, damaged, nil
}
