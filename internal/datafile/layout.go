package datafile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/beds-go/beds/internal/base/rawjson"
)

const (
	// maxSniffedLines is how many lines are examined to tell JSON Lines from pretty-printed JSON.
	maxSniffedLines = 20
	// wrapperDepth is how many objects may be around the array of records.
	wrapperDepth = 4
)

func (f *File) openWindow(ctx context.Context) (*window, error) {
	r, err := f.source.text(ctx)
	return &window{r: r, line: 1}, err
}

// findLayout decides the file's format, and finds where its rows start. named is the format that an
// option or the file's name gives.
func (f *File) findLayout(ctx context.Context, named Format) error {
	w, err := f.openWindow(ctx)
	if err == nil {
		err = w.skipFiller()
	}
	switch {
	case err != nil:
		return err
	case w.text == "" && named == JSONLines:
		f.format = JSONLines
		return nil
	case w.text == "":
		return errors.New("the file is empty")
	}
	isJSON := w.text[0] == '{' || w.text[0] == '['
	f.format = named
	if named == "" && !isJSON {
		f.format = CSV
	}
	if f.format.isTable() && (f.options.Format != "" || !strings.HasPrefix(w.text, `{"`)) {
		return f.findTable(ctx)
	}
	f.format = JSON
	if w.text[0] == '[' {
		return nil
	}
	if err := f.findWrapper(ctx); err != nil || f.arrayOffset > 0 {
		return err
	}
	for range maxSniffedLines {
		line, length, err := w.peekLine()
		if err != nil || length == 0 {
			return err
		}
		if _, fault := checkObject(bareLine(line)); fault == nil && line[0] == '{' {
			f.format = JSONLines
			break
		}
		w.take(length)
	}
	return nil
}

// wrappedArray is an array, inside the file's one object, that may hold the records.
type wrappedArray struct {
	path   string
	offset int64
}

// findWrapper looks for records in a file like {"count": 2, "records": [{…}, {…}]}.
func (f *File) findWrapper(ctx context.Context) error {
	r, err := f.source.text(ctx)
	if err != nil {
		return err
	}
	// The decoder buffers a whole token, so stop the search at a token that is larger than any row.
	limited := &io.LimitedReader{R: r, N: maxRowBytes}
	s := wrapperSearch{File: f, limited: limited, decoder: jsontext.NewDecoder(limited, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))}
	// A syntax error ends the search silently. It is reported when the rows are read.
	whole := s.decoder.PeekKind() == '{' && s.search("", 1) == nil
	followed := whole && s.decoder.PeekKind() != 0
	switch {
	case f.options.Records != "" && (len(s.found) == 0 || followed):
		return fmt.Errorf("the file is not one object with an array at %q, as --records says", f.options.Records)
	case len(s.found) == 0 || followed:
		return nil
	case len(s.found) > 1:
		return fmt.Errorf("both %q and %q could hold the records; choose with --records", excerpt(s.found[0].path), excerpt(s.found[1].path))
	}
	f.arrayOffset = s.found[0].offset
	if f.options.Records == "" {
		f.notef("The records are read from the array %q.", excerpt(s.found[0].path))
	}
	return nil
}

// wrapperSearch finds the arrays in a JSON object that could hold the records.
type wrapperSearch struct {
	*File
	limited *io.LimitedReader
	decoder *jsontext.Decoder
	found   []wrappedArray
	// sawData means that the object has a field of the template, other than a key.
	sawData bool
}

func (s *wrapperSearch) search(prefix string, depth int) error {
	_, err := s.decoder.ReadToken()
	for err == nil && s.decoder.PeekKind() != '}' {
		var name jsontext.Token
		if name, err = s.decoder.ReadToken(); err != nil {
			return err
		}
		path := prefix + name.String()
		known := s.schema.find(path)
		if s.options.Records != "" {
			known = nil
		}
		s.sawData = s.sawData || known != nil && !known.isKey
		kind := s.decoder.PeekKind()
		switch {
		case known == nil && kind == '{' && depth < wrapperDepth:
			err = s.search(path+".", depth+1)
		case known == nil && kind == '[':
			err = s.examineArray(path)
		default:
			err = s.decoder.SkipValue()
		}
	}
	if err == nil {
		_, err = s.decoder.ReadToken()
	}
	return err
}

// examineArray reads an array, and adds it to found if it could hold the records. Without --records,
// that is decided by its first element or, if it is empty, by its name.
func (s *wrapperSearch) examineArray(path string) error {
	_, err := s.decoder.ReadToken()
	array := wrappedArray{path, s.decoder.InputOffset() - 1}
	decided := s.options.Records != ""
	if decided {
		if path == s.options.Records {
			s.found = append(s.found, array)
		}
	} else if s.decoder.PeekKind() == ']' && !s.sawData && len(s.found) == 0 && (path == "records" || fold(path) == fold(s.schema.name)) {
		s.found = append(s.found, array)
		decided = true
	}
	for err == nil && s.decoder.PeekKind() != ']' {
		s.limited.N = maxRowBytes
		var element jsontext.Value
		element, err = s.decoder.ReadValue()
		if !decided && (err != nil || s.namesField(element)) {
			s.found = append(s.found, array)
		}
		decided = true
	}
	if err == nil {
		_, err = s.decoder.ReadToken()
	}
	return err
}

func (s *wrapperSearch) namesField(element []byte) bool {
	if rawjson.KindOf(element) == rawjson.Object {
		for name := range rawjson.Members(element) {
			if s.schema.find(string(name)) != nil {
				return true
			}
		}
	}
	return false
}

// openRows returns a reader at the first row.
func (f *File) openRows(ctx context.Context) (rowReader, error) {
	if f.table != nil {
		return f.openTable(ctx)
	}
	w, err := f.openWindow(ctx)
	if f.format == JSONLines {
		return lineReader{w}, err
	}
	// Skip to the wrapped array, if there is one. A CR is held back until the next byte is known,
	// because take must not split a CRLF.
	for left := f.arrayOffset; left > 0 && err == nil && !w.atEnd; {
		err = w.more()
		left -= int64(len(w.take(len(strings.TrimSuffix(w.text[:min(left, int64(len(w.text)))], "\r")))))
		if left == 1 && strings.HasPrefix(w.text, "\r[") {
			left -= int64(len(w.take(1)))
		}
	}
	return &valueReader{window: w, wrapped: f.arrayOffset > 0}, err
}
