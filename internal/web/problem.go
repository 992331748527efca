package web

import (
	"cmp"
	"net/http"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

// ProblemType is the content type of what [Problem.Render] returns.
const ProblemType = "application/problem+json"

// Statuses gives each error code its HTTP status.
var Statuses = map[event.Code]int{
	event.CodeInvalid:         http.StatusBadRequest,
	event.CodeUnauthenticated: http.StatusUnauthorized,
	event.CodeForbidden:       http.StatusForbidden,
	event.CodeNotFound:        http.StatusNotFound,
	event.CodeConflict:        http.StatusConflict,
	event.CodeVersionMismatch: http.StatusPreconditionFailed,
	event.CodeTooLarge:        http.StatusRequestEntityTooLarge,
	event.CodeRateLimited:     http.StatusTooManyRequests,
	event.CodeInternal:        http.StatusInternalServerError,
	event.CodeUnavailable:     http.StatusServiceUnavailable,
	event.CodeTimeout:         http.StatusGatewayTimeout,
	event.CodeDeadLettered:    http.StatusInternalServerError,
}

// Problem is a failed call.
type Problem struct {
	Cause  *event.Error
	Status int    // when it is not the code's own
	ID     string // of a write that was sent
}

// Render returns the RFC 9457 document, and sets the headers that the code calls for.
func (p Problem) Render(header http.Header) (status int, body []byte) {
	status = cmp.Or(p.Status, Statuses[p.Cause.Code], http.StatusInternalServerError)
	detail := p.Cause.Message
	switch p.Cause.Code {
	case event.CodeUnauthenticated:
		header.Set("WWW-Authenticate", `Bearer realm="BEDS"`)
	case event.CodeUnavailable, event.CodeRateLimited:
		header.Set("Retry-After", "1")
	case event.CodeTimeout:
		if p.ID != "" {
			detail += "; to learn the outcome, repeat the call with Idempotency-Key: " + p.ID
		}
	}
	body, _ = operator.Encode(struct { // It holds only strings, a number and a flag.
		Type      string     `json:"type"`
		Title     string     `json:"title,omitempty"`
		Status    int        `json:"status"`
		Detail    string     `json:"detail,omitempty"`
		Code      event.Code `json:"code,omitempty"`
		Field     string     `json:"field,omitempty"`
		Retryable bool       `json:"retryable"`
		ID        string     `json:"id,omitempty"`
	}{"about:blank", http.StatusText(status), status, detail, p.Cause.Code, p.Cause.Field, p.Cause.Retryable, p.ID})
	return status, body
}
