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
	// stalledWrite ends a stream whose reader has stopped.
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

func (v *pageRequest) streaming() bool {
	return v.r.Method == http.MethodGet && v.r.Header.Get("Accept") == streamType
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

// follow streams a page for as long as its operator's credential holds.
func (v *pageRequest) follow(p *page) {
	ctx, end := context.WithCancelCause(v.ctx)
	defer context.AfterFunc(v.life, func() { end(nil) })()
	v.ctx = ctx
	v.w.Header().Set("Content-Type", streamType)
	v.w.Header().Set("X-Accel-Buffering", "no")
	// The server's own deadline for reading a request would end the stream.
	_ = http.NewResponseController(v.w).SetReadDeadline(time.Time{})
	s := &stream{w: v.w}
	err := s.write("retry: %d\n\n", refreshInterval.Milliseconds())

	var guard sync.WaitGroup
	guard.Go(func() {
		for retry.Sleep(ctx, refreshInterval) {
			if _, err := v.identify(); err != nil {
				end(errAccessEnded)
			} else if err := s.write(":\n\n"); err != nil {
				end(err)
			}
		}
	})
	if err == nil && p.feed != nil {
		err = p.feed(s)
	} else if err == nil {
		err = v.redraw(p, s)
	}
	// After a failed write there is nobody to tell.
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

func (v *pageRequest) redraw(p *page, s *stream) error {
	for last := ""; ; {
		text, err := render(p.template, "main", v.frame(p))
		if err == nil && text != last {
			last, err = text, s.send("page", text)
		}
		if err != nil || p.refresh == nil || !retry.Sleep(v.ctx, refreshInterval) {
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

// livePage shows what look gives, again and again while it says that more may change.
func livePage(template, title string, look func() (data any, more bool, err error)) (*page, error) {
	data, more, err := look()
	p := &page{template: template, Title: title, Data: data}
	if more {
		p.refresh = look
	}
	return p, err
}
