package store

import (
	"encoding/hex"
	"strings"
	"unicode"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// The names of the indexes that BEDS makes start with one of these.
const (
	plainPrefix  = "ix_"
	uniquePrefix = "uq_"
)

// IndexName names a declared index in either store. It depends on the declaration alone, and fits
// MariaDB's 64 characters.
func IndexName(index template.Index) string {
	kind := plainPrefix
	if index.Unique {
		kind = uniquePrefix
	}
	readable := strings.Map(func(r rune) rune {
		if r < 128 && (unicode.IsLetter(r) || unicode.IsDigit(r)) {
			return r
		}
		return '_'
	}, strings.Join(index.Fields(), "_"))
	sum := digest([]byte(index.String()))
	return kind + readable[:min(len(readable), 40)] + "_" + hex.EncodeToString(sum[:4])
}

// NamedIndex returns the declared unique index that a server's error message names, or nil.
func NamedIndex(t *template.Template, message string) *template.Index {
	for _, index := range t.Indexes {
		if index.Unique && strings.Contains(message, IndexName(index)) {
			return &index
		}
	}
	return nil
}

// Duplicate is the error for a write that a unique index refused. index is nil if it is not known which.
func Duplicate(t *template.Template, index *template.Index) *event.Error {
	if index == nil {
		return event.Errorf(event.CodeConflict, "", "%s already has a record with the same values in a unique index", t.Name)
	}
	if index.Sorts[0].Field == t.Tenant {
		index = &template.Index{Sorts: index.Sorts[1:]}
	}
	fields := strings.ReplaceAll(" "+index.String(), " -", " ")
	return event.Errorf(event.CodeConflict, index.Sorts[0].Field.Path, "%s already has a record with the same%s", t.Name, fields)
}
