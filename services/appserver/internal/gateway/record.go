package gateway

import (
	"net/http"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// serveRecord answers a call on one record with the record itself.
func (c *call) serveRecord(t *template.Template, r *event.Request) *problem {
	added := selectForHeaders(t, r)
	reply, p := c.do(r)
	if p != nil {
		return p
	}
	if len(reply.Records) == 0 {
		return problemf(event.CodeInternal, "", "the reply to %s holds no record", reply.ID)
	}
	record := []byte(reply.Records[0])
	header := c.w.Header()
	var version string
	if t.Version != nil {
		version = string(rawjson.Member(record, t.Version.Name))
	}
	if version != "" && version != "null" && r.Op != event.OpDelete {
		header["Etag"] = []string{`"` + version + `"`}
	}
	status := http.StatusOK
	switch {
	case r.Op == event.OpWrite, r.Op == event.OpUpsert && version == "1":
		status = http.StatusCreated
		if path := locationOf(t, record); path != "" {
			header["Location"] = []string{path}
		}
	case r.Op != event.OpFetch:
	case c.r.Header["If-Match"] != nil && !listsVersion(c.r.Header["If-Match"], version):
		return problemf(event.CodeVersionMismatch, "If-Match", "%s record %q is not at a version that If-Match lists", t.Name, c.target.key)
	case listsVersion(c.r.Header["If-None-Match"], version):
		c.respondEmpty(http.StatusNotModified)
		return nil
	}
	c.respond(status, without(record, added))
	return nil
}

// selectForHeaders adds the key and version fields to a select, because Location and ETag are made from them.
// It returns the names that it added.
func selectForHeaders(t *template.Template, r *event.Request) (added []string) {
	if len(r.Select) == 0 {
		return nil
	}
	for _, f := range append(slices.Clip(t.Keys), t.Version) {
		if f != nil && !slices.Contains(r.Select, f.Name) {
			added = append(added, f.Name)
		}
	}
	r.Select = append(r.Select, added...)
	return added
}

func without(record []byte, names []string) []byte {
	if len(names) == 0 {
		return record
	}
	rest := append(make([]byte, 0, len(record)), '{')
	for name, value := range rawjson.Members(record) {
		if !slices.Contains(names, string(name)) {
			rest = append(rawjson.AppendName(rest, string(name)), value...)
		}
	}
	return append(rest, '}')
}
