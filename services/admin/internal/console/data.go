package console

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

func (pr *pageRequest) descriptions() ([]event.Description, error) {
	if err := pr.needBroker(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(pr.ctx, readTimeout)
	defer cancel()
	return pr.Client.Describe(ctx)
}

func (pr *pageRequest) describe(name string) (event.Description, error) {
	known, err := pr.descriptions()
	if err != nil {
		return event.Description{}, err
	}
	at := slices.IndexFunc(known, func(t event.Description) bool { return strings.EqualFold(t.Name, name) })
	if at < 0 {
		return event.Description{}, event.Errorf(event.CodeNotFound, "template", "there is no template %.64q", name)
	}
	return known[at], nil
}

func (pr *pageRequest) templates() (*page, error) {
	known, err := pr.descriptions()
	// Logger has pages of its own.
	known = slices.DeleteFunc(known, func(t event.Description) bool { return t.Name == "Logger" })
	return &page{template: "templates", Title: "Data", Data: known}, err
}

type templateData struct {
	T      event.Description
	Tenant string
	// Fields lists every field. An object's sub-fields follow it, named by their dotted paths.
	Fields []event.FieldDescription
}

// Searchable reports whether the filter form offers one of the Fields.
func (d templateData) Searchable(f event.FieldDescription) bool {
	if f.Type == "json" {
		return !f.Hidden && slices.Contains(urlquery.MixedOf(d.T).Paths, f.Name)
	}
	return !f.Hidden && f.Type != "object"
}

// Sortable reports whether a column's heading is a link that sorts by it.
func (templateData) Sortable(f event.FieldDescription) bool {
	return template.Type(f.Type).CheapToSort()
}

func (pr *pageRequest) template() (data templateData, err error) {
	data.T, err = pr.describe(pr.r.PathValue("template"))
	data.Fields = flatten("", data.T.Fields)
	if data.T.TenantField != "" {
		data.Tenant = strings.TrimSpace(pr.query.Get("tenant"))
	}
	return data, err
}

func flatten(prefix string, fields []event.FieldDescription) (flat []event.FieldDescription) {
	for _, f := range fields {
		f.Name = prefix + f.Name
		flat = append(append(flat, f), flatten(f.Name+".", f.Fields)...)
	}
	return flat
}

func (pr *pageRequest) fields() (*page, error) {
	data, err := pr.template()
	return &page{template: "fields", Title: data.T.Name, Data: data}, err
}

type recordsData struct {
	templateData
	Filters []chip
	Columns []event.FieldDescription
	Rows    []recordRow
	Cursor  string
	Total   *int64
	Refusal *event.Error
}

// chip is an active filter. Without is the URL of the page with that filter removed.
type chip struct{ Text, Without string }

type recordRow struct {
	URL   string
	Cells []value
}

// records lists a template's records. Each filter is a "where" parameter of the URL, in the HTTP API's
// syntax.
func (pr *pageRequest) records() (_ *page, err error) {
	if pr.query.Has("field") {
		return pr.redirect(pr.withNewFilter(), "")
	}
	var data recordsData
	if data.templateData, err = pr.template(); err != nil {
		return nil, err
	}
	for at, text := range pr.query["where"] {
		rest := maps.Clone(pr.query)
		rest["where"] = slices.Delete(slices.Clone(rest["where"]), at, at+1)
		data.Filters = append(data.Filters, chip{text, withQuery(pr.r.URL.EscapedPath(), rest, "cursor", "")})
	}
	data.Columns = columnsOf(data.T)
	if data.T.TenantField == "" || data.Tenant != "" {
		err = pr.fetchRows(&data)
	}
	if err != nil {
		data.Refusal = causeOf(err)
	}
	return &page{template: "records", Title: data.T.Name, Data: data, refusal: data.Refusal}, nil
}

// columnsOf puts the key first, and the other fields that BEDS sets last.
func columnsOf(t event.Description) []event.FieldDescription {
	place := func(f event.FieldDescription) int {
		switch {
		case slices.Contains(t.PrimaryKey, f.Name):
			return 0
		case f.ReadOnly:
			return 2
		}
		return 1
	}
	columns := slices.DeleteFunc(slices.Clone(t.Fields), func(f event.FieldDescription) bool { return f.Hidden })
	slices.SortStableFunc(columns, func(a, b event.FieldDescription) int { return place(a) - place(b) })
	return columns
}

// withNewFilter returns the page's URL with the form's field, op and value added as a filter.
func (pr *pageRequest) withNewFilter() string {
	query := pr.query
	field := query.Get("field")
	op := query.Get("op")
	operand := query.Get("value")
	switch {
	case field == "":
	case strings.HasSuffix(op, "null"):
		query.Add("where", field+"="+op)
	case operand == "":
	case op == "ilike":
		query.Add("where", field+"=ilike.*"+strings.NewReplacer(`\`, `\\`, `*`, `\*`).Replace(operand)+"*")
	case op == "in":
		query.Add("where", field+"=in.("+operand+")")
	case op == "cs":
		query.Add("where", field+"=cs.{"+operand+"}")
	default:
		query.Add("where", field+"="+op+"."+operand)
	}
	return withQuery(pr.r.URL.EscapedPath(), query, "field", "", "op", "", "value", "", "cursor", "")
}

func (pr *pageRequest) fetchRows(data *recordsData) error {
	r := event.Request{
		Op: event.OpFetch, Template: data.T.Name, Tenant: data.Tenant, Limit: pageSize,
		Cursor: pr.query.Get("cursor"), Count: pr.query.Has("count"), Deleted: pr.query.Get("deleted"),
	}
	if order := pr.query.Get("order"); order != "" {
		r.Order = []string{order}
	} else if data.T.Managed && data.T.VersionField != "" {
		// Show the newest first: a key that BEDS makes sorts by creation time, and is always indexed. A
		// rollup has no version field, and keeps its own order.
		r.Order = []string{"-id"}
	}
	var params []urlquery.Param
	for _, text := range pr.query["where"] {
		name, condition, _ := strings.Cut(text, "=")
		params = append(params, urlquery.Param{Name: name, Value: condition})
	}
	if cause := urlquery.Apply(&r, params); cause != nil {
		return cause
	}
	urlquery.MixedOf(data.T).Retype(&r)
	reply, err := pr.ask(r)
	data.Cursor = reply.Cursor
	data.Total = reply.Total
	for _, record := range reply.Records {
		row := recordRow{URL: recordURL(data.T, record, data.Tenant)}
		for _, column := range data.Columns {
			row.Cells = append(row.Cells, valueOf(rawjson.Member(record, column.Name)))
		}
		data.Rows = append(data.Rows, row)
	}
	return err
}

// recordURL returns the URL of a record's page, or "" if the template has no key. A composite key is
// written as in the HTTP API.
func recordURL(t event.Description, record []byte, tenant string) string {
	var parts []string
	for _, name := range t.PrimaryKey {
		part := valueOf(rawjson.Member(record, name)).Text
		if urlquery.MixedOf(t).Key {
			part = rawjson.ToBare(rawjson.Member(record, name))
		}
		if len(t.PrimaryKey) > 1 {
			part = url.PathEscape(part)
		}
		parts = append(parts, part)
	}
	if parts == nil {
		return ""
	}
	return href("/data/"+t.Name+"/record", "key", strings.Join(parts, ","), "tenant", tenant)
}

type recordData struct {
	templateData
	Key string
	// Record is nil if the record has been deleted. Its history may remain.
	Record  json.RawMessage
	History trailData
}

func (pr *pageRequest) record() (_ *page, err error) {
	data := recordData{Key: pr.query.Get("key")}
	if data.templateData, err = pr.template(); err != nil {
		return nil, err
	}
	r := event.Request{Op: event.OpFetch, Template: data.T.Name, Tenant: data.Tenant, Key: rawjson.AppendString(nil, data.Key)}
	urlquery.MixedOf(data.T).Retype(&r)
	if data.T.SoftDelete {
		r.Deleted = "include"
	}
	var absence error
	if data.Record, absence = one[json.RawMessage](pr.ask(r)); absence != nil && !errors.Is(absence, event.CodeNotFound) {
		return nil, absence
	}
	where := event.Filter{"template": data.T.Name, "key": data.Key}
	if data.Tenant != "" {
		where["tenant"] = data.Tenant
	}
	data.History = pr.trail(where, "-sequence")
	if absence != nil && len(data.History.Entries) == 0 {
		return nil, absence
	}
	return &page{template: "record", Title: data.T.Name + " record", Data: data}, nil
}
