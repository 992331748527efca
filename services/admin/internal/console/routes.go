package console

import (
	"net/http"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

func (pr *pageRequest) routes() (*page, error) {
	statuses, err := all[route.Status](pr.ask(event.Request{Op: event.OpRouteList}))
	return &page{template: "routes", Title: "Routes", Data: statuses}, err
}

type routeData struct {
	route.Status
	// Key and Body are a sample message, and Trial what would become of it.
	Key, Body string
	Trial     *route.Trial
	Refusal   *event.Error
}

// route shows a route. On a POST it also tries the form's sample message on it.
func (pr *pageRequest) route() (_ *page, err error) {
	var data routeData
	if data.Status, err = one[route.Status](pr.ask(*request(event.OpRouteShow, route.Named{Name: pr.r.PathValue("name")}))); err != nil {
		return nil, err
	}
	if pr.r.Method == http.MethodPost {
		form, err := pr.form(maxFormBytes)
		if err != nil {
			return nil, err
		}
		data.Key = strings.TrimSpace(form.Get("key"))
		data.Body = form.Get("body")
		sample := route.Sample{Key: data.Key, Text: data.Body}
		if body, err := rawjson.Check([]byte(data.Body)); err == nil {
			sample.Body = body
			sample.Text = ""
		}
		if data.Trial, err = one[*route.Trial](pr.ask(*request(event.OpRouteTest, route.TestArgs{Name: data.Name, Message: sample}))); err != nil {
			data.Refusal = causeOf(err)
		}
	}
	return &page{template: "route", Title: data.Name, Data: data, refusal: data.Refusal}, nil
}
