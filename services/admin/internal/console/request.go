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
	readTimeout = 15 * time.Second
	// actionTimeout is long because giving up halfway leaves an action's outcome unknown.
	actionTimeout = time.Minute
	// clockMargin is added to an action's deadline, so that a node whose clock runs ahead does not refuse
	// it.
	clockMargin    = time.Minute
	pageSize       = 50
	smallFormBytes = 16 << 10
	// maxFormBytes holds the largest request, percent-encoded.
	maxFormBytes = 3*event.MaxRequestBytes + 1024
)

// pageRequest is one HTTP request to the console, with its response writer and its operator.
type pageRequest struct {
	*console
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	query url.Values
	who   *identity
}

// needBroker returns an error at once if RabbitMQ is down, so that the operator need not wait for a
// timeout.
func (c *console) needBroker() error {
	if err := c.Node.Bus.Err(); err != nil {
		return event.Errorf(event.CodeUnavailable, "", "this needs RabbitMQ: %v", err)
	}
	return nil
}

// send makes a request through the queue. An action gets a deadline, so that a node that starts much later
// does not carry it out.
func (c *console) send(ctx context.Context, who *identity, r event.Request) (event.Reply, error) {
	if err := c.needBroker(); err != nil {
		return event.Reply{}, err
	}
	timeout := readTimeout
	if !protocol.Expires(r.Op) {
		timeout = actionTimeout
		r.Deadline = time.Now().Add(actionTimeout + clockMargin)
	}
	if who != nil {
		r.Actor = &who.actor
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return c.Client.Do(ctx, r)
}

// ask sends a request as the signed-in operator.
func (pr *pageRequest) ask(r event.Request) (event.Reply, error) { return pr.send(pr.ctx, pr.who, r) }

// read runs an operation on admin's own database, without RabbitMQ.
func (c *console) read(ctx context.Context, r *event.Request) (event.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	reply, err := c.Stored[r.Op](ctx, r)
	if _, refused := errors.AsType[*event.Error](err); err != nil && !refused {
		return reply, event.Errorf(event.CodeUnavailable, "", "admin cannot read its MongoDB: %v", err)
	} else if err != nil {
		return reply, err
	}
	return reply, reply.Err()
}

// request builds a request for an op. The caller must pass args that can be encoded as JSON.
func request(op event.Op, args any) *event.Request {
	text, _ := operator.Encode(args)
	return &event.Request{Op: op, Args: text}
}

// all decodes a reply's records. It passes on an error that it is given.
func all[T any](reply event.Reply, err error) ([]T, error) {
	records := make([]T, len(reply.Records))
	for at := 0; at < len(records) && err == nil; at++ {
		err = json.Unmarshal(reply.Records[at], &records[at])
	}
	return records, err
}

// one decodes a reply's first record. It passes on an error that it is given.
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
func (pr *pageRequest) form(limit int64) (url.Values, error) {
	pr.r.Body = http.MaxBytesReader(pr.w, pr.r.Body, limit)
	err := pr.r.ParseForm()
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); err != nil && !tooLarge {
		err = event.Errorf(event.CodeInvalid, "", "the form cannot be read: %v", err)
	}
	return pr.r.PostForm, err
}

// localPath returns text if it is a path on this console, and "/" if it could lead elsewhere. It rejects
// control characters and backslashes: a browser drops a tab and reads a backslash as a slash, so either
// could turn a path into "//host".
func localPath(text string) string {
	misleads := strings.ContainsFunc(text, func(r rune) bool { return r == '\\' || unicode.IsControl(r) })
	if _, err := url.Parse(text); err != nil || misleads || !strings.HasPrefix(text, "/") || strings.HasPrefix(text, "//") {
		return "/"
	}
	return text
}
