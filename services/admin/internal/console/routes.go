package console

import (
	"net/http"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

func (v *pageRequest) routes() (*page, error) {
	statuses, err := all[route.Status](v.ask(event.Request{Op: event.OpRouteList}))
	return &page{template: "routes", Title: "Routes", Data: statuses}, err
}

type routeData struct {
	route.Status
	// Key and Body are a sample message, and Trial what would become of it.
	Key, Body string
	Trial     *route.Trial
	Refusal   *event.Error
}

// route also tries the sample message that a POST brings.
func (v *pageRequest) route() (_ *page, err error) {
	var data routeData
	if data.Status, err = one[route.Status](v.ask(*request(event.OpRouteShow, route.Named{Name: v.r.PathValue("name")}))); err != nil {
		return nil, err
	}
	if v.r.Method == http.MethodPost {
		form, err := v.form(maxFormBytes)
		if err != nil {
			return nil, err
		}
		data.Key, data.Body = strings.TrimSpace(form.Get("key")), form.Get("body")
		sample := route.Sample{Key: data.Key, Text: data.Body}
		if body, err := rawjson.Check([]byte(data.Body)); err == nil {
			sample.Body, sample.Text = body, ""
		}
		if data.Trial, err = one[*route.Trial](v.ask(*request(event.OpRouteTest, route.TestArgs{Name: data.Name, Message: sample}))); err != nil {
			data.Refusal = causeOf(err)
		}
	}
	return &page{template: "route", Title: data.Name, Data: data, refusal: data.Refusal}, nil
}
