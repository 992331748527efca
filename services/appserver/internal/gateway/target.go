package gateway

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/pkg/event"
)

// route is a path's pattern, as metrics label it.
type route string

const (
	routeNone       route = "other"
	routeCollection route = "/v1/data/{template}"
	routeRecord     route = "/v1/data/{template}/{key}"
	routeRestore    route = "/v1/data/{template}/{key}/restore"
	routeEvents     route = "/v1/events"
	routeOpenAPI    route = "/openapi.json"

	dataPrefix = "/v1/data/"
)

// action is what a method does on a data route.
type action struct {
	method string
	op     event.Op
}

var actions = map[route][]action{
	routeCollection: {
		{http.MethodGet, event.OpFetch}, {http.MethodHead, event.OpFetch}, {http.MethodPost, event.OpWrite},
		{http.MethodPatch, event.OpUpdate}, {http.MethodDelete, event.OpDelete},
	},
	routeRecord: {
		{http.MethodGet, event.OpFetch}, {http.MethodHead, event.OpFetch}, {http.MethodPut, event.OpUpsert},
		{http.MethodPatch, event.OpUpdate}, {http.MethodDelete, event.OpDelete},
	},
	routeRestore: {{http.MethodPost, event.OpRestore}},
}

// target is what a path names.
type target struct {
	route         route
	template, key string
	rawKey        string // as it was sent
}

// parseTarget parses the path exactly as it was sent, because http.ServeMux would redirect the keys "." and
// "..". An empty key matches no route, so a script with an unset variable never acts on the whole collection.
func parseTarget(u *url.URL) target {
	// EscapedPath alone would turn %2F into a separator when the path also has a raw "{" or "é".
	path := cmp.Or(u.RawPath, u.EscapedPath())
	if path == string(routeEvents) || path == string(routeChanges) || path == string(routeOpenAPI) || authActions[route(path)] != nil {
		return target{route: route(path)}
	}
	if rawID, isRequest := strings.CutPrefix(path, requestsPrefix); isRequest {
		return parseRequestTarget(rawID)
	}
	rest, isData := strings.CutPrefix(path, dataPrefix)
	rawName, rest, hasKey := strings.Cut(rest, "/")
	rawKey, verb, hasVerb := strings.Cut(rest, "/")
	name, nameErr := url.PathUnescape(rawName)
	key, keyErr := url.PathUnescape(rawKey)
	switch {
	case !isData || nameErr != nil || keyErr != nil || name == "" || hasKey && key == "":
	case !hasKey:
		return target{route: routeCollection, template: name}
	case !hasVerb:
		return target{routeRecord, name, key, rawKey}
	case verb == "restore":
		return target{routeRestore, name, key, rawKey}
	}
	return target{route: routeNone}
}

func recordPath(template, key string) string {
	segment := url.PathEscape(key)
	if key == "." || key == ".." {
		segment = strings.Repeat("%2E", len(key))
	}
	return dataPrefix + template + "/" + segment
}

func noRoute(u *url.URL) *problem {
	advice := "the routes are /v1/data/{template}, /v1/events, /v1/changes, /v1/requests/{id}, /v1/auth/… and /openapi.json"
	if strings.HasPrefix(u.Path, dataPrefix) {
		advice = `a path is /v1/data/{template} or /v1/data/{template}/{key}, with no "/" at its end; in a key, write "/" as %2F`
	}
	return problemf(event.CodeNotFound, "", "there is no route %q; %s", clip.Short(u.Path), advice)
}

func (c *call) wrongMethod(allowed ...string) *problem {
	list := strings.Join(allowed, ", ")
	c.w.Header().Set("Allow", list)
	return problemf(event.CodeInvalid, "", "%s is not allowed here; use %s", clip.Short(c.r.Method), list).as(http.StatusMethodNotAllowed)
}
