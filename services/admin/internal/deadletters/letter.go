// Package deadletters moves dead letters from RabbitMQ into MongoDB, and serves the dlq.* operations.
//
// A letter is one request with one body, however often it fails. Its bodies are kept apart from it,
// in pieces, so that any message fits and browsing reads none. Every change that matters to another
// admin raises the letter's revision, and is made on condition of the one that was read.
package deadletters

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/gob"
	"encoding/hex"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/redact"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// The lengths of ids, in hex digits. They differ, so that one argument can take both.
const (
	letterIDLength = 20
	groupIDLength  = 8
)

// letter is stored as a row, which has what is not in its JSON.
type letter struct {
	ID string `json:"-"`
	// Order sorts letters by their first failure, and is the cursor.
	Order    string    `json:"-"`
	First    time.Time `json:"first"`
	Original body      `json:"original"`
	// Acts are what operators did. Commands names the requests that did them, so that a repeat does nothing.
	Acts     []act    `json:"-"`
	Commands []string `json:"-"`
	Standing standing `json:"standing"`
}

// standing is the part of a letter that a failure or an edit sets.
type standing struct {
	Revision int64     `json:"-"`
	State    dlq.State `json:"-"`
	Touched  time.Time `json:"-"`
	Key      string    `json:"-"`
	Envelope []byte    `json:"envelope"`
	Body     body      `json:"body"`
	About    about     `json:"about"`

	Group  string     `json:"-"`
	Code   event.Code `json:"-"`
	Field  string     `json:"field,omitempty"`
	Reason string     `json:"reason"`
	Last   time.Time  `json:"last"`
	// Failures holds the first and the latest of FailureCount.
	Failures     []failure `json:"-"`
	FailureCount int       `json:"failure_count"`
}

// about is what can be read from a body. It is all optional, since the body may be anything.
type about struct {
	Template string `json:"template"`
	// Folded is Template in lower case.
	Folded    string `json:"-"`
	Op        string `json:"op"`
	RequestID string `json:"request_id"`
	Actor     string `json:"actor,omitempty"`
	Tenant    string `json:"tenant,omitempty"`
	TraceID   string `json:"trace_id,omitempty"`
	Bundle    bool   `json:"bundle,omitempty"`
	// Redacted means that a password or token was taken out, and with it the request's meaning.
	Redacted bool `json:"redacted,omitempty"`
	// Requests holds the requestName of each request in the body.
	Requests []string `json:"-"`
}

// failure is one arrival in a dead-letter queue.
type failure struct {
	Number int `json:"number"`
	// Stamp is the same for every delivery of one message. Nonce is one delivery's alone.
	Stamp    string        `json:"stamp"`
	Nonce    string        `json:"nonce"`
	Attempts []bus.Attempt `json:"attempts"`
}

type act struct {
	At   time.Time `json:"at"`
	What string    `json:"what"`
	By   string    `json:"by"`
	// After is the number of the failure that it followed, which orders it without a clock.
	After int `json:"after"`
}

func digest(length int, parts ...string) string {
	sum := sha256.New()
	for _, part := range parts {
		sum.Write([]byte(strconv.Itoa(len(part)) + ":" + part))
	}
	return hex.EncodeToString(sum.Sum(nil))[:length]
}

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

func describe(key string, e bus.Envelope, data []byte) about {
	header, _ := e.Headers[trace.Header].(string)
	tenant, _ := e.Headers[event.HeaderTenant].(string)
	a := about{RequestID: e.MessageID, Op: e.Type, TraceID: trace.ID(header), Requests: []string{}}
	name := func(request []byte, defaultID string) string {
		a.Redacted = a.Redacted || redact.Done(request)
		return requestName(cmp.Or(text(request, "tenant"), tenant), text(rawjson.Member(request, "actor"), "id"), text(request, "template"), cmp.Or(text(request, "id"), defaultID))
	}
	value, _ := rawjson.Check(data)
	switch a.Bundle = rawjson.KindOf(value) == rawjson.Array; {
	case isLogKey(key):
		a.Template, a.RequestID = template.Logger.Name, cmp.Or(text(value, "event_id"), e.MessageID)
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
		a.Template, a.Op, a.RequestID = text(value, "template"), cmp.Or(text(value, "op"), e.Type), cmp.Or(text(value, "id"), e.MessageID)
		a.Actor, a.Tenant = text(rawjson.Member(value, "actor"), "id"), cmp.Or(text(value, "tenant"), tenant)
		a.TraceID, a.Requests = cmp.Or(trace.ID(text(value, trace.Header)), a.TraceID), []string{name(value, e.MessageID)}
	}
	for _, given := range []*string{&a.Template, &a.Op, &a.RequestID, &a.Actor, &a.Tenant} {
		*given = clip.Short(*given)
	}
	a.Folded = strings.ToLower(a.Template)
	return a
}

// seal keeps an envelope as bytes, since its texts need not be UTF-8.
func seal(e bus.Envelope) []byte {
	var sealed bytes.Buffer
	_ = gob.NewEncoder(&sealed).Encode(e) // Its headers are all of basic types.
	return sealed.Bytes()
}

func (l *letter) envelope() (e bus.Envelope, err error) {
	err = gob.NewDecoder(bytes.NewReader(l.Standing.Envelope)).Decode(&e)
	// With no id of its own, a request that is replayed twice would be applied twice.
	e.MessageID = cmp.Or(e.MessageID, "dlq-"+l.ID)
	return e, err
}
