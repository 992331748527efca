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
	"github.com/beds-go/beds/pkg/event"
)

func (v *pageRequest) descriptions() ([]event.Description, error) {
	if err := v.needBroker(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(v.ctx, readPatience)
	defer cancel()
	return v.Client.Describe(ctx)
}

func (v *pageRequest) describe(name string) (event.Description, error) {
	known, err := v.descriptions()
	if err != nil {
		return event.Description{}, err
	}
	at := slices.IndexFunc(known, func(t event.Description) bool { return strings.EqualFold(t.Name, name) })
	if at < 0 {
		return event.Description{}, event.Errorf(event.CodeNotFound, "template", "there is no template %.64q", name)
	}
	return known[at], nil
}

func (v *pageRequest) templates() (*page, error) {
	known, err := v.descriptions()
	// Logger has pages of its own.
	known = slices.DeleteFunc(known, func(t event.Description) bool { return t.Name == "Logger" })
	return &page{template: "templates", Title: "Data", Data: known}, err
}

type templateData struct {
	T      event.Description
	Tenant string
	// Fields has an object's sub-fields after it, by their dotted paths.
	Fields []event.FieldDescription
}

// Searchable reports whether the filter form offers one of the Fields.
func (d templateData) Searchable(f event.FieldDescription) bool {
	if f.Type == "json" {
		return !f.Hidden && slices.Contains(urlquery.MixedOf(d.T).Paths, f.Name)
	}
	return !f.Hidden && f.Type != "object"
}

func (v *pageRequest) template() (data templateData, err error) {
	data.T, err = v.describe(v.r.PathValue("template"))
	if data.Fields = flatten("", data.T.Fields); data.T.TenantField != "" {
		data.Tenant = strings.TrimSpace(v.query.Get("tenant"))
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

func (v *pageRequest) fields() (*page, error) {
	data, err := v.template()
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

// chip is a filter in force, and the page without it.
type chip struct{ Text, Without string }

type recordRow struct {
	URL   string
	Cells []value
}

// records keeps each filter in a parameter "where", spelled as the HTTP API spells it.
func (v *pageRequest) records() (_ *page, err error) {
	if v.query.Has("field") {
		return v.redirect(v.withNewFilter(), "")
	}
	var data recordsData
	if data.templateData, err = v.template(); err != nil {
		return nil, err
	}
	for at, text := range v.query["where"] {
		rest := maps.Clone(v.query)
		rest["where"] = slices.Delete(slices.Clone(rest["where"]), at, at+1)
		data.Filters = append(data.Filters, chip{text, withQuery(v.r.URL.EscapedPath(), rest, "cursor", "")})
	}
	data.Columns = columnsOf(data.T)
	if data.T.TenantField == "" || data.Tenant != "" {
		err = v.fetchRows(&data)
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

// withNewFilter folds the form's field, op and value into the URL's filters.
func (v *pageRequest) withNewFilter() string {
	query := v.query
	switch field, op, operand := query.Get("field"), query.Get("op"), query.Get("value"); {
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
	return withQuery(v.r.URL.EscapedPath(), query, "field", "", "op", "", "value", "", "cursor", "")
}

func (v *pageRequest) fetchRows(data *recordsData) error {
	r := event.Request{
		Op: event.OpFetch, Template: data.T.Name, Tenant: data.Tenant, Limit: pageSize,
		Cursor: v.query.Get("cursor"), Count: v.query.Has("count"), Deleted: v.query.Get("deleted"),
	}
	if order := v.query.Get("order"); order != "" {
		r.Order = []string{order}
	} else if data.T.Managed && data.T.VersionField != "" {
		// A key that BEDS makes sorts by creation, and is always indexed. A rollup has its own order.
		r.Order = []string{"-id"}
	}
	var params []urlquery.Param
	for _, text := range v.query["where"] {
		name, condition, _ := strings.Cut(text, "=")
		params = append(params, urlquery.Param{Name: name, Value: condition})
	}
	if cause := urlquery.Apply(&r, params); cause != nil {
		return cause
	}
	urlquery.MixedOf(data.T).Retype(&r)
	reply, err := v.ask(r)
	data.Cursor, data.Total = reply.Cursor, reply.Total
	for _, record := range reply.Records {
		row := recordRow{URL: recordURL(data.T, record, data.Tenant)}
		for _, column := range data.Columns {
			row.Cells = append(row.Cells, valueOf(rawjson.Member(record, column.Name)))
		}
		data.Rows = append(data.Rows, row)
	}
	return err
}

// recordURL is empty if the template has no key. A composite one is spelled as the HTTP API takes it.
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
	// Record is nil for one that is gone, whose history may remain.
	Record  json.RawMessage
	History trailData
}

func (v *pageRequest) record() (_ *page, err error) {
	data := recordData{Key: v.query.Get("key")}
	if data.templateData, err = v.template(); err != nil {
		return nil, err
	}
	r := event.Request{Op: event.OpFetch, Template: data.T.Name, Tenant: data.Tenant, Key: rawjson.AppendString(nil, data.Key)}
	urlquery.MixedOf(data.T).Retype(&r)
	if data.T.SoftDelete {
		r.Deleted = "include"
	}
	var absence error
	if data.Record, absence = one[json.RawMessage](v.ask(r)); absence != nil && !errors.Is(absence, event.CodeNotFound) {
		return nil, absence
	}
	where := event.Filter{"template": data.T.Name, "key": data.Key}
	if data.Tenant != "" {
		where["tenant"] = data.Tenant
	}
	if data.History = v.trail(where, "-sequence"); absence != nil && len(data.History.Entries) == 0 {
		return nil, absence
	}
	return &page{template: "record", Title: data.T.Name + " record", Data: data}, nil
}
