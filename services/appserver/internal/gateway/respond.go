package gateway

import (
	"net/http"
	"strconv"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

const (
	jsonType    = "application/json"
	problemType = web.ProblemType
)

var (
	noSniff = []string{"nosniff"}
	// A record that is deleted and made again starts over at version 1, so a cache that
	// revalidated by ETag could keep the old one.
	noStore = []string{"no-store"}
	newline = []byte{'\n'}
)

func (c *call) respond(status int, body []byte) { c.respondAs(status, jsonType, body) }

func (c *call) respondAs(status int, contentType string, body []byte) {
	header := c.w.Header()
	header["Content-Type"] = []string{contentType}
	header["Content-Length"] = []string{strconv.Itoa(len(body) + len(newline))}
	c.respondEmpty(status)
	if c.r.Method != http.MethodHead {
		// A failed write means that the caller has gone.
		_, _ = c.w.Write(body)
		_, _ = c.w.Write(newline)
	}
}

func (c *call) respondEmpty(status int) {
	header := c.w.Header()
	header["X-Content-Type-Options"] = noSniff
	header["Cache-Control"] = noStore
	c.status = status
	c.w.WriteHeader(status)
}

// appendText adds a string member to an open object, unless it is empty.
func appendText(dst []byte, name, text string) []byte {
	if text == "" {
		return dst
	}
	return rawjson.AppendString(rawjson.AppendName(dst, name), text)
}

// renderPage returns the response body of a route that may affect or return many records.
func renderPage(reply *event.Reply) []byte {
	size := 96 + len(reply.Cursor)
	for _, record := range reply.Records {
		size += len(record) + 1
	}
	body := append(make([]byte, 0, size), `{"records":[`...)
	for _, record := range reply.Records {
		body = append(rawjson.AppendComma(body), record...)
	}
	body = strconv.AppendInt(append(body, `],"count":`...), int64(reply.Count), 10)
	body = appendText(body, "cursor", reply.Cursor)
	if reply.Total != nil {
		body = strconv.AppendInt(rawjson.AppendName(body, "total"), *reply.Total, 10)
	}
	return append(body, '}')
}

// appendReply appends a reply as JSON. An accepted async write has no count, because that is not known yet.
func appendReply(dst []byte, reply *event.Reply, async bool) []byte {
	if async && reply.OK {
		return append(appendText(append(dst, '{'), "id", reply.ID), `,"ok":true,"accepted":true}`...)
	}
	text, _ := reply.MarshalJSON() // Nothing in a reply can fail to encode.
	return append(dst, text...)
}

func appendReplies(dst []byte, replies []event.Reply, async bool) []byte {
	dst = append(dst, '[')
	for at := range replies {
		dst = appendReply(rawjson.AppendComma(dst), &replies[at], async)
	}
	return append(dst, ']')
}
