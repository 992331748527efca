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

func (pr *pageRequest) respond(status int, contentType string, body []byte) {
	pr.w.Header().Set("Content-Type", contentType)
	pr.w.WriteHeader(status)
	fmt.Fprintf(pr.w, "%s\n", body)
}

func (pr *pageRequest) refuse(p web.Problem) {
	status, body := p.Render(pr.w.Header())
	pr.respond(status, web.ProblemType, body)
}

// allows reports whether the request has one of the methods. If not, it answers 405.
func (pr *pageRequest) allows(methods ...string) bool {
	if slices.Contains(methods, pr.r.Method) {
		return true
	}
	allowed := strings.Join(methods, ", ")
	pr.w.Header().Set("Allow", allowed)
	pr.refuse(web.Problem{Cause: event.Errorf(event.CodeInvalid, "", "this path takes %s", allowed), Status: http.StatusMethodNotAllowed})
	return false
}

func (pr *pageRequest) apiRoutes() (*page, error) {
	if !pr.allows(http.MethodGet, http.MethodHead) {
		return nil, nil
	}
	records, err := all[json.RawMessage](pr.ask(event.Request{Op: event.OpRouteList}))
	if err != nil {
		return nil, err
	}
	list, err := operator.Encode(records)
	if err == nil {
		pr.respond(http.StatusOK, "application/json", fmt.Appendf(nil, `{"records":%s,"count":%d}`, list, len(records)))
	}
	return nil, err
}

func (pr *pageRequest) apiRoute() (_ *page, err error) {
	if !pr.allows(http.MethodGet, http.MethodHead, http.MethodPut, http.MethodDelete) {
		return nil, nil
	}
	r := request(event.OpRouteShow, route.Named{Name: pr.r.PathValue("name")})
	switch pr.r.Method {
	case http.MethodPut:
		r.Op = event.OpRouteSet
		if r.Args, err = pr.readObject(); err == nil {
			r.Args, err = pr.named(r.Args)
		}
	case http.MethodDelete:
		r.Op = event.OpRouteDelete
	}
	if err == nil && r.Op != event.OpRouteShow {
		r.ID = pr.r.Header.Get("Idempotency-Key")
		r.IfVersion, err = guardOf(pr.r.Header)
	}
	if err != nil {
		return nil, err
	}
	return pr.relay(r)
}

// apiTestRoute tries a message on the route, or on a definition that is not stored.
func (pr *pageRequest) apiTestRoute() (*page, error) {
	if !pr.allows(http.MethodPost) {
		return nil, nil
	}
	args, err := pr.readObject()
	if err != nil {
		return nil, err
	}
	if definition := rawjson.Member(args, "route"); rawjson.KindOf(definition) != rawjson.Object {
		args, err = pr.named(args)
	} else if definition, err = pr.named(definition); err == nil {
		members := map[string]json.RawMessage{}
		_ = json.Unmarshal(args, &members) // It is an object.
		members["route"] = definition
		args, err = operator.Encode(members)
	}
	if err != nil {
		return nil, err
	}
	return pr.relay(&event.Request{Op: event.OpRouteTest, Args: args})
}

// relay sends a request through the queue, and answers with the reply's one record.
func (pr *pageRequest) relay(r *event.Request) (*page, error) {
	reply, err := pr.ask(*r)
	record, err := one[json.RawMessage](reply, err)
	if err != nil {
		problem := web.Problem{Cause: causeOf(err)}
		if !protocol.Expires(r.Op) {
			problem.ID = reply.ID
		}
		pr.refuse(problem)
		return nil, nil
	}
	if version := rawjson.Member(record, "version"); version != nil && r.Op != event.OpRouteDelete {
		pr.w.Header().Set("ETag", `"`+string(version)+`"`)
	}
	pr.respond(http.StatusOK, "application/json", record)
	return nil, nil
}

func (pr *pageRequest) readObject() ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(pr.w, pr.r.Body, event.MaxRequestBytes))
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

// named adds the route's name from the path to a JSON object. If the object has a name already, it must be
// the same. That member is matched in any letter case, because the JSON decoder does so.
func (pr *pageRequest) named(object []byte) ([]byte, error) {
	name := pr.r.PathValue("name")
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

// guardOf turns If-Match or If-None-Match into if_version. It refuses a condition that if_version cannot
// express, rather than ignore it.
func guardOf(header http.Header) (*int64, error) {
	match := strings.Join(header["If-Match"], ",")
	noneMatch := strings.Join(header["If-None-Match"], ",")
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
