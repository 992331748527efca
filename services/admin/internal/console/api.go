package console

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

const apiPrefix = "/v1/"

func (v *pageRequest) respond(status int, contentType string, body []byte) {
	v.w.Header().Set("Content-Type", contentType)
	v.w.WriteHeader(status)
	fmt.Fprintf(v.w, "%s\n", body)
}

func (v *pageRequest) refuse(p web.Problem) {
	status, body := p.Render(v.w.Header())
	v.respond(status, web.ProblemType, body)
}

// allows refuses any other method.
func (v *pageRequest) allows(methods ...string) bool {
	if slices.Contains(methods, v.r.Method) {
		return true
	}
	allowed := strings.Join(methods, ", ")
	v.w.Header().Set("Allow", allowed)
	v.refuse(web.Problem{Cause: event.Errorf(event.CodeInvalid, "", "this path takes %s", allowed), Status: http.StatusMethodNotAllowed})
	return false
}

func (v *pageRequest) apiRoutes() (*page, error) {
	if !v.allows(http.MethodGet, http.MethodHead) {
		return nil, nil
	}
	records, err := all[json.RawMessage](v.ask(event.Request{Op: event.OpRouteList}))
	if err != nil {
		return nil, err
	}
	list, err := operator.Encode(records)
	if err == nil {
		v.respond(http.StatusOK, "application/json", fmt.Appendf(nil, `{"records":%s,"count":%d}`, list, len(records)))
	}
	return nil, err
}

func (v *pageRequest) apiRoute() (_ *page, err error) {
	if !v.allows(http.MethodGet, http.MethodHead, http.MethodPut, http.MethodDelete) {
		return nil, nil
	}
	r := request(event.OpRouteShow, route.Named{Name: v.r.PathValue("name")})
	switch v.r.Method {
	case http.MethodPut:
		r.Op = event.OpRouteSet
		if r.Args, err = v.readObject(); err == nil {
			r.Args, err = v.named(r.Args)
		}
	case http.MethodDelete:
		r.Op = event.OpRouteDelete
	}
	if err == nil && r.Op != event.OpRouteShow {
		r.ID = v.r.Header.Get("Idempotency-Key")
		r.IfVersion, err = guardOf(v.r.Header)
	}
	if err != nil {
		return nil, err
	}
	return v.relay(r)
}

// apiTestRoute tries a message on the route, or on a definition that is not stored.
func (v *pageRequest) apiTestRoute() (*page, error) {
	if !v.allows(http.MethodPost) {
		return nil, nil
	}
	args, err := v.readObject()
	if err != nil {
		return nil, err
	}
	if definition := rawjson.Member(args, "route"); rawjson.KindOf(definition) != rawjson.Object {
		args, err = v.named(args)
	} else if definition, err = v.named(definition); err == nil {
		members := map[string]json.RawMessage{}
		_ = json.Unmarshal(args, &members) // It is an object.
		members["route"] = definition
		args, err = operator.Encode(members)
	}
	if err != nil {
		return nil, err
	}
	return v.relay(&event.Request{Op: event.OpRouteTest, Args: args})
}

// relay answers with the reply's one record.
func (v *pageRequest) relay(r *event.Request) (*page, error) {
	reply, err := v.ask(*r)
	record, err := one[json.RawMessage](reply, err)
	if err != nil {
		problem := web.Problem{Cause: causeOf(err)}
		if !protocol.Expires(r.Op) {
			problem.ID = reply.ID
		}
		v.refuse(problem)
		return nil, nil
	}
	if version := rawjson.Member(record, "version"); version != nil && r.Op != event.OpRouteDelete {
		v.w.Header().Set("ETag", `"`+string(version)+`"`)
	}
	v.respond(http.StatusOK, "application/json", record)
	return nil, nil
}

func (v *pageRequest) readObject() ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(v.w, v.r.Body, event.MaxRequestBytes))
	if err != nil {
		return nil, err
	}
	if body, err = rawjson.Check(body); err != nil {
		return nil, event.Errorf(event.CodeInvalid, "", "the body is not JSON: %v", err)
	}
	if kind := rawjson.KindOf(body); kind != rawjson.Object {
		return nil, event.Errorf(event.CodeInvalid, "", "the body must be an object, not %s", kind)
	}
	return body, nil
}

// named gives an object the path's name, with which its own must agree. Its reader takes a member in any letter case.
func (v *pageRequest) named(object []byte) ([]byte, error) {
	name := v.r.PathValue("name")
	for member, value := range rawjson.Members(object) {
		if own, _ := rawjson.Text(value); strings.EqualFold(string(member), "name") && own != name {
			return nil, event.Errorf(event.CodeInvalid, "name", "the body's name is not the path's, %.64q", name)
		}
	}
	if rawjson.Member(object, "name") != nil {
		return object, nil
	}
	return rawjson.WithString(object, "name", name), nil
}

// guardOf refuses a condition that it cannot keep.
func guardOf(header http.Header) (*int64, error) {
	match, noneMatch := strings.Join(header["If-Match"], ","), strings.Join(header["If-None-Match"], ",")
	version, err := strconv.ParseInt(strings.Trim(strings.TrimPrefix(match, "W/"), `"`), 10, 64)
	switch {
	case header["If-Match"] == nil && header["If-None-Match"] == nil:
		return nil, nil
	case header["If-Match"] == nil && noneMatch == "*":
		return new(int64(0)), nil
	case err == nil && header["If-None-Match"] == nil:
		return &version, nil
	}
	return nil, event.Errorf(event.CodeInvalid, "If-Match", `a change takes If-Match with one ETag, like "3", or else If-None-Match: *`)
}
