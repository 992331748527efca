package console

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const (
	readPatience = 15 * time.Second
	// actPatience is long because giving up halfway leaves an action's outcome unknown.
	actPatience = time.Minute
	// clockMargin spares an action from a node whose clock runs ahead.
	clockMargin    = time.Minute
	pageSize       = 50
	smallFormBytes = 16 << 10
	// maxFormBytes holds the largest request, percent-encoded.
	maxFormBytes = 3*event.MaxRequestBytes + 1024
)

// pageRequest is one HTTP request on its way to an answer.
type pageRequest struct {
	*console
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	query url.Values
	who   *identity
}

// needBroker spares the operator a wait that is sure to fail.
func (c *console) needBroker() error {
	if err := c.Node.Bus.Err(); err != nil {
		return event.Errorf(event.CodeUnavailable, "", "this needs RabbitMQ: %v", err)
	}
	return nil
}

// send goes through the queue. Its deadline keeps a node that starts much later from obeying.
func (c *console) send(ctx context.Context, who *identity, r event.Request) (event.Reply, error) {
	if err := c.needBroker(); err != nil {
		return event.Reply{}, err
	}
	patience := readPatience
	if !protocol.Expires(r.Op) {
		patience, r.Deadline = actPatience, time.Now().Add(actPatience+clockMargin)
	}
	if who != nil {
		r.Actor = &who.actor
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.Client.Do(ctx, r)
}

func (v *pageRequest) ask(r event.Request) (event.Reply, error) { return v.send(v.ctx, v.who, r) }

// read asks admin's own database.
func (c *console) read(ctx context.Context, r *event.Request) (event.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, readPatience)
	defer cancel()
	reply, err := c.Stored[r.Op](ctx, r)
	if _, refused := errors.AsType[*event.Error](err); err != nil && !refused {
		return reply, event.Errorf(event.CodeUnavailable, "", "admin cannot read its MongoDB: %v", err)
	} else if err != nil {
		return reply, err
	}
	return reply, reply.Err()
}

// request takes args that hold nothing which cannot be encoded.
func request(op event.Op, args any) *event.Request {
	text, _ := operator.Encode(args)
	return &event.Request{Op: op, Args: text}
}

func all[T any](reply event.Reply, err error) ([]T, error) {
	records := make([]T, len(reply.Records))
	for at := 0; at < len(records) && err == nil; at++ {
		err = json.Unmarshal(reply.Records[at], &records[at])
	}
	return records, err
}

func one[T any](reply event.Reply, err error) (record T, _ error) {
	if err != nil {
		return record, err
	}
	if len(reply.Records) == 0 {
		return record, errors.New("the reply holds no record")
	}
	err = json.Unmarshal(reply.Records[0], &record)
	return record, err
}

func causeOf(err error) *event.Error {
	if cause, ok := errors.AsType[*event.Error](err); ok {
		return cause
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return event.Errorf(event.CodeTooLarge, "", "the body is over %d bytes", tooLarge.Limit)
	}
	return event.Errorf(event.CodeInternal, "", "%v", err)
}

// form reads a POST's fields.
func (v *pageRequest) form(limit int64) (url.Values, error) {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, limit)
	err := v.r.ParseForm()
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); err != nil && !tooLarge {
		err = event.Errorf(event.CodeInvalid, "", "the form cannot be read: %v", err)
	}
	return v.r.PostForm, err
}

// localPath returns a path on this console, and "/" for anything that could lead elsewhere.
// A browser drops a tab and reads a backslash as a slash, so either could make "//host" of a path.
func localPath(text string) string {
	misleads := strings.ContainsFunc(text, func(r rune) bool { return r == '\\' || unicode.IsControl(r) })
	if _, err := url.Parse(text); err != nil || misleads || !strings.HasPrefix(text, "/") || strings.HasPrefix(text, "//") {
		return "/"
	}
	return text
}
