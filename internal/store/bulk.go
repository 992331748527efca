package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"iter"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Importer stores chunks of rows.
type Importer interface {
	// Import sets the chunk's Result, unless it fails. Like a write, a chunk is applied once.
	Import(ctx context.Context, chunk *Import) error
}

// Import is a checked bulk.import. Its Write holds the receipt and the result, and no Change.
type Import struct {
	Write
	Template       *template.Template
	Upsert, DryRun bool
	Rows           []*ImportRow
}

// Verdict is what becomes of an imported row.
type Verdict uint8

// The verdicts.
const (
	Create Verdict = iota
	Replace
	Skip
	Reject
)

// ImportRow is a row of a chunk.
type ImportRow struct {
	Place int // in the chunk
	// Change creates the record. It is nil if the row does not fit the template.
	Change *template.Change
	// Mark identifies a row that has no key of its own, so that importing it again does not double it.
	Mark string

	Verdict Verdict
	Refusal *event.Error
}

// Refuse rejects the row.
func (r *ImportRow) Refuse(cause *event.Error) { r.Verdict, r.Refusal = Reject, cause }

// NewImport checks a bulk.import. A row that does not fit is rejected, and is no error.
func NewImport(t *template.Template, r *event.Request) (*Import, *event.Error) {
	if cause := cmp.Or(t.CheckImporter(r), t.WhyReadOnly()); cause != nil {
		return nil, cause
	}
	others := *r
	others.Data = nil
	others.Args = nil
	if cause := template.CheckMembers(&others); cause != nil {
		return nil, cause
	}
	args, cause := readImportArgs(r.Args)
	if cause != nil {
		return nil, cause
	}
	if rawjson.KindOf(r.Data) != rawjson.Array {
		return nil, event.Errorf(event.CodeInvalid, "data", "%s needs data, an array of rows", r.Op)
	}
	var texts [][]byte
	for text := range rawjson.Elements(r.Data) {
		texts = append(texts, text)
		if len(texts) > event.MaxImportRows {
			return nil, event.Errorf(event.CodeTooLarge, "data", "%s takes at most %d rows; send more in further requests", r.Op, event.MaxImportRows)
		}
	}
	if len(args.Marks) > 0 && len(args.Marks) != len(texts) {
		return nil, event.Errorf(event.CodeInvalid, "args", "there are %d marks for %d rows", len(args.Marks), len(texts))
	}
	chunk := &Import{Write: Write{Key: KeyOf(t, r), Fingerprint: Fingerprint(r), Origin: Origin{Request: r}}, Template: t, Upsert: args.Upsert, DryRun: args.DryRun}
	rows := make([]ImportRow, len(texts))
	for at, text := range texts {
		row := &rows[at]
		row.Place = at
		chunk.Rows = append(chunk.Rows, row)
		if row.Change, cause = t.NewTenantImport(r.Tenant, text); cause != nil {
			row.Refuse(cause)
		} else if len(args.Marks) > 0 && row.Change.Key == "" {
			row.mark(t, r.Tenant, text, args.Marks[at])
		}
	}
	return chunk, nil
}

// mark sets the row's mark and derives its key from it. An adopted MariaDB table makes its own keys, so
// there the row keeps only the mark.
func (r *ImportRow) mark(t *template.Template, tenant string, text []byte, mark string) {
	const objectIDBytes = 12
	r.Mark = mark
	switch {
	case t.Managed:
		r.Change.SetID(mark)
	case t.Store == template.Rec && mark != "":
		sum := digest([]byte(tenant + mark))
		var cause *event.Error
		if r.Change, cause = t.NewTenantImport(tenant, rawjson.WithString(text, t.Keys[0].Name, hex.EncodeToString(sum[:objectIDBytes]))); cause != nil {
			r.Refuse(cause)
		}
	}
}

func readImportArgs(raw []byte) (args event.ImportArgs, cause *event.Error) {
	if raw == nil {
		return args, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&args); err != nil {
		return args, event.Errorf(event.CodeInvalid, "args", "args takes upsert and dry_run (true or false) and marks (strings): %.200v", err)
	}
	if slices.ContainsFunc(args.Marks, func(mark string) bool { return len(mark) > event.MaxIDBytes || strings.Contains(mark, "\x00") }) {
		return args, event.Errorf(event.CodeInvalid, "args", "a mark is at most %d bytes, with no U+0000", event.MaxIDBytes)
	}
	return args, nil
}

// Stretches yields the rows that fit the template, in order, in slices that hold no key twice.
func (im *Import) Stretches() iter.Seq[[]*ImportRow] {
	return func(yield func([]*ImportRow) bool) {
		var stretch []*ImportRow
		seen := make(map[string]bool, len(im.Rows))
		for _, row := range im.Rows {
			if row.Change == nil {
				continue
			}
			key := cmp.Or(row.Change.Key, row.Mark)
			if key != "" && seen[key] {
				if !yield(stretch) {
					return
				}
				stretch = nil
				clear(seen)
			}
			seen[key] = true
			stretch = append(stretch, row)
		}
		if len(stretch) > 0 {
			yield(stretch)
		}
	}
}

// Decide sets the row's verdict, given the record that has its key, or nil.
func (im *Import) Decide(row *ImportRow, old template.Record) {
	t := im.Template
	c := row.Change
	row.Refusal = nil
	switch {
	case old == nil:
		row.Verdict = Create
	case !c.Reaches(old):
		row.Refuse(event.Errorf(event.CodeConflict, t.Keys[0].Name, "%s already has a record %s", t.Name, t.ShowKey(t.KeyOf(old))))
	case row.Mark != "" && c.Key == "" && !c.Agrees(old):
		// It may have been edited, or be another record with a key that the server gave out again.
		row.Refuse(event.Errorf(event.CodeConflict, "", "an earlier import stored this row as the record %s, which now has other values; if it is new all the same, import it with --again", t.ShowKey(t.KeyOf(old))))
	case row.Mark != "" && !t.SoftDeleted(old):
		// The record was made from this row, and changes made to it since then stand.
		row.Verdict = Skip
	case im.Upsert && c.Alters(old):
		row.Verdict = Replace
	case c.Agrees(old):
		row.Verdict = Skip
	case t.SoftDeleted(old):
		row.Refuse(event.Errorf(event.CodeConflict, t.Key.Name, "%s has the row as the soft-deleted record %s; an upsert brings it back", t.Name, t.ShowKey(t.KeyOf(old))))
	default:
		row.Refuse(event.Errorf(event.CodeConflict, t.Keys[0].Name, "%s already has a record %s, with other values; an upsert replaces it", t.Name, t.ShowKey(t.KeyOf(old))))
	}
}

// Conclude sets the Result from the rows' verdicts.
func (im *Import) Conclude() {
	// messageBytes keeps the report of a chunk of rejected rows within one receipt and one reply.
	const messageBytes = 1000
	report := event.ImportReport{Skipped: []int{}, Rejected: []event.RejectedRow{}}
	for at, row := range im.Rows {
		switch row.Verdict {
		case Create:
			report.Created++
		case Replace:
			report.Replaced++
		case Skip:
			report.Skipped = append(report.Skipped, at)
		case Reject:
			cause := row.Refusal
			message := clip.Within(cause.Message, messageBytes)
			report.Rejected = append(report.Rejected, event.RejectedRow{Row: at, Code: cause.Code, Field: cause.Field, Message: message})
		}
	}
	record, _ := json.Marshal(report) // It holds only strings and numbers.
	reply := event.Reply{OK: true, Count: report.Created + report.Replaced, Records: []json.RawMessage{record}}
	im.Result = Result{Reply: reply, Outcome: encode(reply)}
}

// Keys returns the keys that the rows have, sorted.
func Keys(rows []*ImportRow) (keys []string) {
	for _, row := range rows {
		if row.Change.Key != "" {
			keys = append(keys, row.Change.Key)
		}
	}
	slices.Sort(keys)
	return keys
}
