package bus

import (
	"context"

	amqp "github.com/rabbitmq/amqp091-go"
	"golang.org/x/sync/semaphore"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/retry"
)

const (
	replyBufferBytes = 32 << 20
	// replyOverhead is added to each message's size, so that the buffer also limits their number.
	replyOverhead = 4 << 10
)

// replier buffers and sends messages that may be lost, such as replies: a caller that gets none
// repeats its request. It drops messages rather than make workers wait for a blocked broker, because
// only their acks can clear the broker's alarm.
type replier struct {
	conn     *link.Conn
	capacity *semaphore.Weighted
	waiting  chan link.Message
	life     context.Context
	end      context.CancelFunc
	ended    chan struct{}
}

func newReplier(conn *link.Conn) *replier {
	r := &replier{
		conn: conn, capacity: semaphore.NewWeighted(replyBufferBytes),
		waiting: make(chan link.Message, replyBufferBytes/replyOverhead), ended: make(chan struct{}),
	}
	r.life, r.end = context.WithCancel(context.Background())
	go r.run()
	return r
}

func weight(m link.Message) int64 { return int64(len(m.Body) + replyOverhead) }

// send buffers a message. It drops it and reports false if the buffer is full and the broker is not emptying it.
func (r *replier) send(m link.Message) bool {
	if !r.capacity.TryAcquire(weight(m)) {
		ctx, cancel := context.WithTimeout(r.life, r.conn.Config().ConfirmTimeout)
		defer cancel()
		if r.conn.Err() != nil || r.capacity.Acquire(ctx, weight(m)) != nil {
			return false
		}
	}
	r.waiting <- m
	return true
}

func (r *replier) run() {
	defer close(r.ended)
	var ch *amqp.Channel
	for {
		select {
		case <-r.life.Done():
			return
		case m := <-r.waiting:
			for failures := 1; ch == nil || ch.IsClosed(); failures++ {
				var err error
				// The channel lasts as long as its connection, so it needs no release.
				ch, _, err = r.conn.Channel(r.life, func(*amqp.Channel) error { return nil })
				if err != nil && !retry.Sleep(r.life, r.conn.Config().Pause(failures)) {
					return
				}
			}
			// Not mandatory: RabbitMQ 3 returns a direct reply even when it was delivered.
			_ = ch.Publish(m.Exchange, m.Key, false, false, m.Publishing)
			r.capacity.Release(weight(m))
		}
	}
}

// flush waits until the buffer is empty, unless the broker cannot take it.
func (r *replier) flush(ctx context.Context) {
	if r.conn.Err() == nil && r.capacity.Acquire(ctx, replyBufferBytes) == nil {
		r.capacity.Release(replyBufferBytes)
	}
}

func (r *replier) close() {
	r.end()
	<-r.ended
}
