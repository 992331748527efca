package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/pkg/event"
)

const maxInputBytes = 64 << 20

var numberForm = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$`)

// target sets a request's key and query from the KEY and name=value arguments. key is the value of
// --key, or nil.
func target(request *event.Request, key *string, arguments []string) error {
	var params []urlquery.Param
	for _, argument := range arguments {
		name, value, isParam := strings.Cut(argument, "=")
		switch {
		case isParam:
			params = append(params, urlquery.Param{Name: name, Value: value})
		case key != nil:
			return fmt.Errorf("%q is a second key; a filter looks like total=gte.10", fitCell(argument))
		default:
			key = &argument
		}
	}
	if key != nil {
		// Refuse an empty key: an unset shell variable would otherwise make the request match more records.
		if *key == "" || !utf8.ValidString(*key) {
			return errors.New("the key is empty, or is not UTF-8")
		}
		request.Key = rawjson.AppendString(nil, *key)
	}
	if err := urlquery.Apply(request, params); err != nil {
		return err
	}
	return nil
}

// looksLikeData reports whether an argument is JSON or "-", rather than a key, a filter or a file's name.
func looksLikeData(argument string) bool {
	argument = strings.TrimLeft(argument, "\ufeff \t\r\n")
	return argument == "-" || strings.HasPrefix(argument, "{") || strings.HasPrefix(argument, "[")
}

// readData returns the data argument. It reads standard input instead if the argument is "-", or if
// there is no argument and the input is not a terminal.
func (a *app) readData(ctx context.Context, arguments []string) ([]byte, error) {
	switch {
	case len(arguments) > 1:
		return nil, errors.New("the data must be one argument; put it in single quotes")
	case len(arguments) == 1 && arguments[0] != "-":
		return []byte(arguments[0]), nil
	case len(arguments) == 0 && isTerminal(a.stdin):
		return nil, errors.New(`the data is missing; give it like '{"customer":"Ada"}', or on standard input`)
	}
	var text []byte
	read := make(chan error, 1)
	go func() {
		var err error
		text, err = io.ReadAll(io.LimitReader(a.stdin, maxInputBytes+1))
		read <- err
	}()
	select {
	case <-ctx.Done():
		return nil, errors.New("interrupted; nothing was sent")
	case err := <-read:
		if err != nil {
			return nil, fmt.Errorf("read standard input: %w", err)
		}
	}
	if len(text) > maxInputBytes {
		return nil, fmt.Errorf("the input is over %d MiB; split it", maxInputBytes>>20)
	}
	if bytes.HasPrefix(text, []byte{0xff, 0xfe}) || bytes.HasPrefix(text, []byte{0xfe, 0xff}) {
		return unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM).NewDecoder().Bytes(text)
	}
	return text, nil
}

// parseRecords reads one JSON object, an array of objects, or a sequence of them. lone reports
// whether the text was a single object.
func parseRecords(text []byte) (records [][]byte, lone bool, err error) {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	decoder := json.NewDecoder(bytes.NewReader(text))
	for values := 0; ; values++ {
		var value json.RawMessage
		switch err := decoder.Decode(&value); {
		case errors.Is(err, io.EOF) && values == 0:
			return nil, false, errors.New("the data is empty; give a JSON object")
		case errors.Is(err, io.EOF):
			return records, lone, checkObjects(records)
		case err != nil:
			return nil, false, fmt.Errorf("the data is not JSON: line %d: %w", syntaxErrorLine(text, int(decoder.InputOffset())), err)
		}
		isArray := rawjson.KindOf(value) == rawjson.Array
		lone = values == 0 && !isArray
		if !isArray {
			records = append(records, value)
			continue
		}
		for record := range rawjson.Elements(value) {
			records = append(records, record)
		}
	}
}

// syntaxErrorLine returns the line of the syntax error in the value that starts at offset.
func syntaxErrorLine(text []byte, offset int) int {
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text[offset:], new(json.RawMessage))); ok {
		offset += max(int(syntax.Offset)-1, 0)
	}
	return 1 + bytes.Count(text[:min(offset, len(text))], []byte("\n"))
}

func checkObjects(records [][]byte) error {
	for at, record := range records {
		if kind := rawjson.KindOf(record); kind != rawjson.Object {
			return fmt.Errorf("record %d of the data is %s, not an object", at+1, kind)
		}
	}
	return nil
}

// parseIncrements turns FIELD=NUMBER pairs into a request's "inc". It copies each number's digits
// as typed, so no precision is lost.
func parseIncrements(pairs []string) (json.RawMessage, error) {
	if len(pairs) == 0 {
		return nil, nil
	}
	inc := []byte{'{'}
	for _, pair := range pairs {
		field, number, _ := strings.Cut(pair, "=")
		if number = strings.TrimPrefix(number, "+"); field == "" || !numberForm.MatchString(number) {
			return nil, fmt.Errorf("--inc takes a field and a number, like quantity=1 or total=-0.50, not %q", fitCell(pair))
		}
		inc = append(rawjson.AppendName(inc, field), number...)
	}
	return append(inc, '}'), nil
}
