package bedslog

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/beds-go/beds/internal/base/spool"
	"github.com/beds-go/beds/pkg/event"
)

const spillRetry = 250 * time.Millisecond

// spillUntilClosed moves events to the spool while delivery fails or falls behind. It runs beside
// the sender, so that a stalled broker cannot make the buffer overflow. When the sender ends, it
// spools what is left and releases the shipper's resources.
func (s *Shipper) spillUntilClosed() {
	defer close(s.ended)
	defer s.trouble.close()
	defer s.conn.Close()
	defer s.spillLast()
	mustSpill := s.mustSpill
	var retry <-chan time.Time
	for {
		select {
		case <-mustSpill:
		case <-retry:
		case <-s.senderEnded:
			return
		}
		mustSpill = s.mustSpill
		retry = nil
		if s.spool != nil && (s.failing.Load() || s.buffer.crowded()) && !s.spill() {
			mustSpill = nil
			retry = time.After(spillRetry)
		}
	}
}

// spill moves the waiting events to the spool, and reports whether it took them all. The rest stay in the buffer.
func (s *Shipper) spill() bool {
	lent := s.buffer.lend(math.MaxInt, math.MaxInt)
	if lent == nil {
		return true
	}
	kept, err := s.spool.Append(lent.texts())
	s.buffer.settle(lent, kept)
	s.hasWork.raise()
	if errors.Is(err, spool.ErrFull) {
		s.reportSpool(spoolFull, err)
	} else {
		s.reportSpool(unwritable, err)
	}
	return err == nil
}

// spillLast spools what it can at close, counts the rest as lost, and spools a summary of the losses.
func (s *Shipper) spillLast() {
	if s.spool != nil {
		defer s.spool.Close()
		s.spill()
	}
	for {
		lent := s.buffer.lend(event.MaxBundle, math.MaxInt)
		if lent == nil {
			break
		}
		s.lose(len(lent.entries), abandoned, errors.New("at close they could be neither delivered nor spooled"))
		s.buffer.settle(lent, len(lent.entries))
	}
	if summary, total := s.summary(); summary != nil && s.spool != nil {
		if _, err := s.spool.Append([][]byte{summary}); err == nil {
			s.summarized.Store(total)
		}
	}
}

// secure saves the buffered events before the program exits. If they are not confirmed in time, it
// copies them to the spool. That may send an event twice, which is harmless: admin stores it once.
func (s *Shipper) secure() {
	ctx, cancel := context.WithTimeout(context.Background(), fatalDelivery)
	defer cancel()
	if s.Flush(ctx) == nil || s.spool == nil {
		return
	}
	copied := make(chan struct{})
	go func() {
		defer close(copied)
		_, err := s.spool.Append(s.buffer.snapshot())
		s.reportSpool(unwritable, err)
	}()
	select {
	case <-copied:
	case <-time.After(fatalSpooling):
	}
}
