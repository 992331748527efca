package gateway

import (
	"net/http"
	"slices"
)

// shareWithPage sets the CORS headers if the Origin is allowed, and reports whether it is. The gateway accepts
// no cookies, so a page has only the rights of the token that it sends.
func (c *call) shareWithPage() bool {
	origin := c.r.Header.Get("Origin")
	if origin == "" || !slices.Contains(c.options.Config.AllowedOrigins, origin) {
		return false
	}
	header := c.w.Header()
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Vary", "Origin")
	header.Set("Access-Control-Expose-Headers", "ETag, Location, Retry-After, "+idempotencyKey+", "+replayedHeader+", "+appliedHeader)
	return true
}

func (c *call) servePreflight() {
	header := c.w.Header()
	header.Set("Access-Control-Allow-Methods", "GET, HEAD, POST, PUT, PATCH, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, If-Match, If-None-Match, Last-Event-ID, Prefer, Traceparent, "+idempotencyKey+", "+tenantHeader)
	header.Set("Access-Control-Max-Age", "7200")
	c.respondEmpty(http.StatusNoContent)
}
