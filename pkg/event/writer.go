package event

import (
	"strconv"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// writer appends the members of an open object, leaving out zero values.
type writer struct {
	out []byte
	err *Error
}

func (w *writer) text(name, value string) {
	if value == "" {
		return
	}
	if !utf8.ValidString(value) {
		w.err = Errorf(CodeInvalid, name, "%s is not valid UTF-8", name)
	}
	w.out = rawjson.AppendString(rawjson.AppendName(w.out, name), value)
}

func (w *writer) texts(name string, values []string) {
	if len(values) == 0 {
		return
	}
	w.out = append(rawjson.AppendName(w.out, name), '[')
	for _, value := range values {
		w.out = rawjson.AppendString(rawjson.AppendComma(w.out), value)
	}
	w.out = append(w.out, ']')
}

func (w *writer) raw(name string, value []byte) {
	if len(value) == 0 {
		return
	}
	checked, err := rawjson.Check(value)
	if err != nil {
		checked = value
		w.err = Errorf(CodeInvalid, name, "%s is not JSON: %v", name, err)
	}
	w.out = append(rawjson.AppendName(w.out, name), checked...)
}

func (w *writer) number(name string, value int64, present bool) {
	if present {
		w.out = strconv.AppendInt(rawjson.AppendName(w.out, name), value, 10)
	}
}

func (w *writer) flag(name string, value bool) {
	if value {
		w.out = append(rawjson.AppendName(w.out, name), "true"...)
	}
}
