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
	// linesReach is how many lines are looked at to tell JSON Lines from JSON that is spread out.
	linesReach = 20
	// wrapperDepth is how many objects may be around the array of records.
	wrapperDepth = 4
)

func (f *File) openWindow(ctx context.Context) (*window, error) {
	r, err := f.source.text(ctx)
	return &window{r: r, line: 1}, err
}

// findLayout settles the format, and where the rows are. named is what the file's name says.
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
	if f.format = named; named == "" && !isJSON {
		f.format = CSV
	}
	if f.format.isTable() && (f.options.Format != "" || !strings.HasPrefix(w.text, `{"`)) {
		return f.findTable(ctx)
	}
	if f.format = JSON; w.text[0] == '[' {
		return nil
	}
	if err := f.findWrapper(ctx); err != nil || f.arrayOffset > 0 {
		return err
	}
	for range linesReach {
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
	// The decoder holds a whole token, so the search stops at one that no row could hold.
	limited := &io.LimitedReader{R: r, N: maxRowBytes}
	s := wrapperSearch{File: f, limited: limited, decoder: jsontext.NewDecoder(limited, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))}
	// A syntax error ends the search. The reading of the rows reports it.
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
	if f.arrayOffset = s.found[0].offset; f.options.Records == "" {
		f.notef("The records are read from the array %q.", excerpt(s.found[0].path))
	}
	return nil
}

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
		switch kind := s.decoder.PeekKind(); {
		case known == nil && kind == '{' && depth < wrapperDepth:
			err = s.search(path+".", depth+1)
		case known == nil && kind == '[':
			err = s.weighArray(path)
		default:
			err = s.decoder.SkipValue()
		}
	}
	if err == nil {
		_, err = s.decoder.ReadToken()
	}
	return err
}

func (s *wrapperSearch) weighArray(path string) error {
	_, err := s.decoder.ReadToken()
	array := wrappedArray{path, s.decoder.InputOffset() - 1}
	chosen := s.options.Records != ""
	if chosen && path == s.options.Records || !chosen && s.decoder.PeekKind() == ']' && !s.sawData && len(s.found) == 0 && (path == "records" || fold(path) == fold(s.schema.name)) {
		s.found, chosen = append(s.found, array), true
	}
	for ; err == nil && s.decoder.PeekKind() != ']'; chosen = true {
		s.limited.N = maxRowBytes
		var element jsontext.Value
		if element, err = s.decoder.ReadValue(); !chosen && (err != nil || s.namesField(element)) {
			s.found = append(s.found, array)
		}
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
	for left := f.arrayOffset; left > 0 && err == nil && !w.atEnd; {
		err = w.more()
		left -= int64(len(w.take(len(strings.TrimSuffix(w.text[:min(left, int64(len(w.text)))], "\r")))))
		if left == 1 && strings.HasPrefix(w.text, "\r[") {
			left -= int64(len(w.take(1)))
		}
	}
	return &valueReader{window: w, wrapped: f.arrayOffset > 0}, err
}
