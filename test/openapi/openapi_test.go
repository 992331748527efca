// Package openapi_test holds the gateway to its own OpenAPI document, with an outside validator.
package openapi_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/services/appserver"
)

const apiKey = "openapi-key-for-tests"

func TestMain(m *testing.M) { testbed.Main(m) }

func TestOpenAPI_CallsAndAnswersFitTheDocument(t *testing.T) {
	settings := nodetest.Config(t)
	settings.Templates.Dir = "testdata"
	settings.AppServer.Keys = map[string]config.APIKey{"test": {Key: apiKey, Templates: config.Scope{"*"}, Operations: config.Scope{"*"}}}
	base := "http://" + nodetest.Start(t, appserver.Run, settings).API

	_, _, text := send(t, newCall(t, base, "GET /openapi.json", "", ""))
	if bytes.Contains(text, []byte("not-for-callers")) {
		t.Error("the document shows a hidden field's default")
	}
	document, err := openapi3.NewLoader().LoadFromData(text)
	if err == nil {
		err = document.Validate(t.Context(), openapi3.EnableMultiError())
	}
	if err != nil {
		t.Fatal(err)
	}
	router, err := legacy.NewRouter(document)
	if err != nil {
		t.Fatal(err)
	}

	const (
		path  = " /v1/data/Every-type"
		async = "respond-async"
		whole = `{"id":"k","name":"Ada","state":null,"note":"n","limit":3,"ratio":1e-7,"price":"2.50","rate":1,"done":true,
			"due":"2030-01-31T12:00:00+01:00","day":"2030-01-31","blob":"AP8=","meta":[{"a":null}],"tags":["b"],
			"home":{"city":"Oslo"},"pin":"1","größe":1}`
	)
	for _, c := range []struct {
		line, body, prefer string
		status             int
	}{
		{"POST" + path, whole, "", 201},
		{"POST" + path, whole, "", 409},
		{"POST" + path, `[{"name":"Bo"}]`, "", 201},
		{"POST" + path, `[{"name":"Cy"},` + whole + `]`, "", 207},
		{"POST" + path, `{"name":"Di"}`, async, 202},
		{"POST" + path, `[{"name":"Ed"}]`, async, 202},
		{"GET" + path + "?order=name&limit=2&done=not.is.null&deleted=include", "", "count=exact", 200},
		{"GET" + path + "/k?select=home.city", "", "", 200},
		{"GET" + path + "/absent", "", "", 404},
		{"PUT" + path + "/j", `{"name":"Fay"}`, "", 201},
		{"PUT" + path + "/k", whole, "", 200},
		{"PATCH" + path + "/k", `{"home":{"floor":2},"tags":null}`, "", 200},
		{"PATCH" + path + "?name=eq.Bo&max_affected=1", `{"price":3}`, "", 200},
		{"DELETE" + path + "/k", "", "", 200},
		{"POST" + path + "/k/restore", "", "", 200},
		{"DELETE" + path + "?name=eq.Bo", "", "", 200},
		{"DELETE" + path + "/j", "", async, 202},
		{"POST /v1/events", `{"op":"ping"}`, "", 200},
		{"POST /v1/events", `[{"op":"describe"},{"op":"fetch","template":"Every-type","key":"absent"}]`, "", 200},

		// The gateway and the document must both refuse these.
		{"POST" + path, `{}`, "", 400},
		{"POST" + path, `{"name":null}`, "", 400},
		{"POST" + path, `{"name":"a name of more than twenty characters"}`, "", 400},
		{"POST" + path, `{"name":"a","version":1}`, "", 400},
		{"POST" + path, `{"name":"a","home":{}}`, "", 400},
		{"PATCH" + path + "/k", `{"tags":["c"]}`, "", 400},
		{"PATCH" + path + "/k", `{"limit":-1}`, "", 400},
	} {
		t.Run(fmt.Sprint(c.line, " gives ", c.status), func(t *testing.T) {
			call := &openapi3filter.RequestValidationInput{
				Request: newCall(t, base, c.line, c.body, c.prefer),
				Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, SkipSettingDefaults: true},
			}
			var err error
			call.Route, call.PathParams, err = router.FindRoute(call.Request)
			if err != nil {
				t.Fatalf("%s: %v", c.line, err)
			}
			if err := openapi3filter.ValidateRequest(t.Context(), call); (err != nil) != (c.status == http.StatusBadRequest) {
				t.Errorf("%s %s: the document says %v, but the status should be %d", c.line, c.body, err, c.status)
			}
			status, header, body := send(t, call.Request)
			answer := &openapi3filter.ResponseValidationInput{RequestValidationInput: call, Status: status, Header: header}
			if err := openapi3filter.ValidateResponse(t.Context(), answer.SetBodyBytes(body)); err != nil || status != c.status {
				t.Errorf("%s: got %d %s, want %d; the document says %v", c.line, status, body, c.status, err)
			}
		})
	}
}

func newCall(t *testing.T, base, line, body, prefer string) *http.Request {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, base+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+apiKey)
	request.Header.Set("Content-Type", "application/json")
	if prefer != "" {
		request.Header.Set("Prefer", prefer)
	}
	return request
}

func send(t *testing.T, request *http.Request) (int, http.Header, []byte) {
	t.Helper()
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, response.Header, body
}
