package gateway

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

type document struct {
	OpenAPI    string                           `json:"openapi"`
	Info       map[string]string                `json:"info"`
	Security   []map[string][]string            `json:"security,omitempty"`
	Paths      map[string]map[string]*operation `json:"paths"`
	Components struct {
		Schemas         map[string]*schema           `json:"schemas"`
		SecuritySchemes map[string]map[string]string `json:"securitySchemes,omitempty"`
	} `json:"components"`
}

type operation struct {
	ID          string                 `json:"operationId"`
	Summary     string                 `json:"summary"`
	Tags        []string               `json:"tags,omitempty"`
	Security    *[]map[string][]string `json:"security,omitempty"` // empty for a public route
	Parameters  []parameter            `json:"parameters,omitempty"`
	RequestBody *requestBody           `json:"requestBody,omitempty"`
	Responses   map[string]response    `json:"responses"`
}

// parameter is also a response's header, which has no Name or In.
type parameter struct {
	Name        string  `json:"name,omitempty"`
	In          string  `json:"in,omitempty"`
	Description string  `json:"description"`
	Required    bool    `json:"required,omitempty"`
	Schema      *schema `json:"schema"`
}

type requestBody struct {
	Required bool    `json:"required"`
	Content  content `json:"content"`
}

type response struct {
	Description string               `json:"description"`
	Headers     map[string]parameter `json:"headers,omitempty"`
	Content     content              `json:"content,omitempty"`
}

// content maps a media type to {"schema": …}.
type content map[string]map[string]*schema

func (c *call) serveOpenAPI() *problem {
	if c.r.Method != http.MethodGet && c.r.Method != http.MethodHead {
		return c.wrongMethod(http.MethodGet, http.MethodHead)
	}
	render := c.caller.openAPI
	if c.caller.isUser() {
		render = func() ([]byte, error) { return renderOpenAPI(c.templates, c.caller) }
	}
	text, err := render()
	if err != nil {
		return problemOf(protocol.CauseOf(err))
	}
	c.respond(http.StatusOK, text)
	return nil
}

// renderOpenAPI describes the routes that the caller may use, and no others.
func renderOpenAPI(templates *template.Set, c *caller) ([]byte, error) {
	d := document{
		OpenAPI: "3.1.0",
		Info:    map[string]string{"title": "BEDS", "version": version.String()},
		Paths:   map[string]map[string]*operation{},
	}
	d.Components.Schemas = sharedSchemas()
	d.Components.SecuritySchemes = map[string]map[string]string{"bearer": {"type": "http", "scheme": "bearer", "description": "An API key or a login token."}}
	if !c.keyless {
		d.Security = []map[string][]string{{"bearer": {}}}
	}
	d.addAuth()
	d.add(string(routeEvents), http.MethodPost, eventsOperation())
	d.add(string(routeRequest), http.MethodGet, requestOperation())
	if c.permit(event.OpFetch) == nil {
		d.Components.Schemas["BEDS.Change"] = changeSchema()
		d.add(string(routeChanges), http.MethodGet, changesOperation())
	}
	for _, t := range templates.All() {
		if c.mayUse(t) == nil {
			d.addTemplate(t, c)
		}
	}
	return json.Marshal(d)
}

func (d *document) addTemplate(t *template.Template, c *caller) {
	schemas := d.Components.Schemas
	schemas[t.Name] = recordSchema(t, returned)
	schemas[t.Name+".Write"] = recordSchema(t, written)
	schemas[t.Name+".Page"] = pageSchema(ref(t.Name))
	if slices.Contains(t.Operations(), event.OpUpdate) {
		schemas[t.Name+".Update"] = recordSchema(t, patched)
	}
	for route, offered := range actions {
		for _, a := range offered {
			if a.method != http.MethodHead && (route == routeCollection || len(t.Keys) > 0) && slices.Contains(t.Operations(), a.op) && c.permit(a.op) == nil && t.Grant(c.actor, a.op) != template.NoRecords {
				o := dataOperation(t, route, a.op)
				if t.Tenant != nil && c.tenant == "" {
					o.Parameters = append(o.Parameters, parameter{Name: tenantHeader, In: "header", Description: "The tenant.", Required: true, Schema: typed("string")})
				}
				d.add(strings.Replace(string(route), "{template}", t.Name, 1), a.method, o)
			}
		}
	}
}

func (d *document) add(path, method string, o *operation) {
	if d.Paths[path] == nil {
		d.Paths[path] = map[string]*operation{}
	}
	o.Responses["default"] = response{Description: "The call failed.", Content: content{problemType: {"schema": ref("BEDS.Problem")}}}
	d.Paths[path][strings.ToLower(method)] = o
}
