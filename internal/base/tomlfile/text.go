package tomlfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// MaxBytes is the size of the largest file that is accepted.
const MaxBytes = 1 << 20

// ReadFile reads a file for Parse or Decode. It stops just past MaxBytes, so
// that a huge file is refused without being read.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // The operator chooses the file.
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, MaxBytes+1))
}

// Decode returns a text file as UTF-8 with LF line ends and no byte-order mark.
// It takes UTF-8, and UTF-16 that starts with a mark; it guesses no code page.
func Decode(name string, data []byte) ([]byte, error) {
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%s: the file is larger than the limit of 1 MiB", name)
	}
	if bytes.HasPrefix(data, []byte{0xFF, 0xFE}) || bytes.HasPrefix(data, []byte{0xFE, 0xFF}) {
		decoded, err := unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Bytes(data)
		// The decoder marks what it cannot read instead of failing.
		if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
			return nil, fmt.Errorf("%s: the file is not valid UTF-16; save it as UTF-8", name)
		}
		data = decoded
	}
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))

	line := 0
	for text := range bytes.Lines(data) {
		line++
		if !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
			return nil, fmt.Errorf("%s:%d: this line is not UTF-8 text; save the file as UTF-8", name, line)
		}
	}
	return data, nil
}
