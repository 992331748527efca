package deadletters

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/redact"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// requestName identifies a request as its receipt does.
func requestName(tenant, actor, templateName, id string) string {
	return digest(32, tenant, actor, strings.ToLower(templateName), id)
}

func isLogKey(key string) bool {
	return key == event.KeyLog || strings.HasPrefix(key, event.KeyLog+".")
}

func text(object []byte, name string) string {
	value, _ := rawjson.Text(rawjson.Member(object, name))
	return value
}

// describe reads what it can from a message's envelope and body.
func describe(key string, e bus.Envelope, data []byte) about {
	header, _ := e.Headers[trace.Header].(string)
	tenant, _ := e.Headers[event.HeaderTenant].(string)
	a := about{RequestID: e.MessageID, Op: e.Type, TraceID: trace.ID(header), Requests: []string{}}
	name := func(request []byte, defaultID string) string {
		a.Redacted = a.Redacted || redact.Done(request)
		return requestName(cmp.Or(text(request, "tenant"), tenant), text(rawjson.Member(request, "actor"), "id"), text(request, "template"), cmp.Or(text(request, "id"), defaultID))
	}
	value, _ := rawjson.Check(data)
	a.Bundle = rawjson.KindOf(value) == rawjson.Array
	switch {
	case isLogKey(key):
		a.Template = template.Logger.Name
		a.RequestID = cmp.Or(text(value, "event_id"), e.MessageID)
	case a.Bundle:
		for request := range rawjson.Elements(value) {
			if len(a.Requests) == event.MaxBundle {
				break
			}
			if len(a.Requests) == 0 {
				a.Template = text(request, "template")
			} else if !strings.EqualFold(a.Template, text(request, "template")) {
				a.Template = ""
			}
			if op := event.Op(text(request, "op")); protocol.IsAdmin(op) {
				a.Op = string(op)
			}
			a.Requests = append(a.Requests, name(request, e.MessageID+":"+strconv.Itoa(len(a.Requests))))
		}
	case rawjson.KindOf(value) == rawjson.Object:
		a.Template = text(value, "template")
		a.Op = cmp.Or(text(value, "op"), e.Type)
		a.RequestID = cmp.Or(text(value, "id"), e.MessageID)
		a.Actor = text(rawjson.Member(value, "actor"), "id")
		a.Tenant = cmp.Or(text(value, "tenant"), tenant)
		a.TraceID = cmp.Or(trace.ID(text(value, trace.Header)), a.TraceID)
		a.Requests = []string{name(value, e.MessageID)}
	}
	for _, given := range []*string{&a.Template, &a.Op, &a.RequestID, &a.Actor, &a.Tenant} {
		*given = clip.Short(*given)
	}
	a.Folded = strings.ToLower(a.Template)
	return a
}
