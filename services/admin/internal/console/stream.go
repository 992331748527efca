package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/retry"
)

const (
	streamType = "text/event-stream"
	// refreshInterval is how often a live page is drawn again, and its operator's credential checked.
	refreshInterval = 2 * time.Second
	// stalledWrite is the timeout of a write to a stream. It ends a stream whose reader has stopped.
	stalledWrite = 20 * time.Second
)

var errAccessEnded = errors.New("the operator's access has ended")

// stream is a page's server-sent events. Each holds a JSON string, of HTML or of a message:
//
//	page     the main region anew
//	rows     the log's rows anew
//	more     rows for the top of the log
//	trouble  why the page is not live; the browser tries again
//	done     nothing more will change
//	leave    the credential no longer holds
type stream struct {
	w  http.ResponseWriter
	mu sync.Mutex
}

func (pr *pageRequest) streaming() bool {
	return pr.r.Method == http.MethodGet && pr.r.Header.Get("Accept") == streamType
}

func (s *stream) send(name, text string) error {
	return s.write("event: %s\ndata: %s\n\n", name, rawjson.AppendString(nil, text))
}

func (s *stream) write(format string, args ...any) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	control := http.NewResponseController(s.w)
	_ = control.SetWriteDeadline(time.Now().Add(stalledWrite)) // A connection that is gone fails the flush.
	fmt.Fprintf(s.w, format, args...)
	return control.Flush()
}

// follow streams a live page until it is done, the browser leaves, or the operator's credential stops
// being valid.
func (pr *pageRequest) follow(p *page) {
	ctx, end := context.WithCancelCause(pr.ctx)
	defer context.AfterFunc(pr.life, func() { end(nil) })()
	pr.ctx = ctx
	pr.w.Header().Set("Content-Type", streamType)
	pr.w.Header().Set("X-Accel-Buffering", "no")
	// The server's own deadline for reading a request would end the stream.
	_ = http.NewResponseController(pr.w).SetReadDeadline(time.Time{})
	s := &stream{w: pr.w}
	err := s.write("retry: %d\n\n", refreshInterval.Milliseconds())

	var guard sync.WaitGroup
	guard.Go(func() {
		for retry.Sleep(ctx, refreshInterval) {
			if _, err := pr.identify(); err != nil {
				end(errAccessEnded)
			} else if err := s.write(":\n\n"); err != nil {
				end(err)
			}
		}
	})
	if err == nil && p.feed != nil {
		err = p.feed(s)
	} else if err == nil {
		err = pr.redraw(p, s)
	}
	// Errors from the last event are ignored, since they mean that the browser has gone.
	switch {
	case errors.Is(context.Cause(ctx), errAccessEnded):
		_ = s.send("leave", "")
	case ctx.Err() != nil:
	case err != nil:
		_ = s.send("trouble", causeOf(err).Message)
	default:
		_ = s.send("done", "")
	}
	end(nil)
	guard.Wait()
}

// redraw sends the page's main region whenever it changes, until the page is no longer live.
func (pr *pageRequest) redraw(p *page, s *stream) error {
	for last := ""; ; {
		text, err := render(p.template, "main", pr.frame(p))
		if err == nil && text != last {
			last = text
			err = s.send("page", text)
		}
		if err != nil || p.refresh == nil || !retry.Sleep(pr.ctx, refreshInterval) {
			return err
		}
		var more bool
		if p.Data, more, err = p.refresh(); err != nil {
			return err
		} else if !more {
			p.refresh = nil
		}
	}
}

// livePage returns a page that shows what load returns. It is refreshed for as long as load reports that
// more may change.
func livePage(template, title string, load func() (data any, more bool, err error)) (*page, error) {
	data, more, err := load()
	p := &page{template: template, Title: title, Data: data}
	if more {
		p.refresh = load
	}
	return p, err
}
