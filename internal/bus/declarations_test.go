package bus_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/queues"
)

// RabbitMQ refuses a declaration that differs from the existing queue, so a change to anything that
// this file pins would stop an upgraded node. The expected text is literal on purpose. KEY stands for
// the routing key.

const (
	noDeliveryLimit = " x-delivery-limit=int64(1000000000)"
	returnsToQueue  = " x-dead-letter-exchange=p.beds.events x-dead-letter-routing-key=requeue.KEY x-dead-letter-strategy=at-least-once" + noDeliveryLimit
	rejectingQuorum = " x-overflow=reject-publish x-queue-type=quorum"
)

var wantedFailureLanes = []string{
	"t_KEY.retry p.beds.dlx[KEY.retry]" + returnsToQueue + rejectingQuorum,
	"t_KEY.retry.30s p.beds.dlx[KEY.retry.30s]" + returnsToQueue + rejectingQuorum,
	"t_KEY.wait p.beds.dlx[KEY.wait]" + returnsToQueue + rejectingQuorum,
	"t_KEY.dlq p.beds.dlx[KEY.dlq]" + noDeliveryLimit + " x-queue-type=quorum",
}

// wantedQueue returns an ordinary queue's declaration, by queue type.
func wantedQueue(maxBytes int) map[string]string {
	start := "t_KEY p.beds.events[requeue.KEY KEY] x-dead-letter-exchange=p.beds.dlx x-dead-letter-routing-key=KEY.dlq"
	size := fmt.Sprintf(" x-max-length-bytes=int64(%d)", maxBytes)
	return map[string]string{
		"quorum":  start + " x-dead-letter-strategy=at-least-once" + noDeliveryLimit + size + rejectingQuorum,
		"classic": start + size + " x-max-priority=int64(5) x-overflow=reject-publish x-queue-type=classic",
	}
}

var wantedSideQueue = map[string]string{
	"quorum":  "t_KEY p.beds.events[requeue.KEY KEY log]" + noDeliveryLimit + " x-max-length-bytes=int64(3000) x-overflow=drop-head x-queue-type=quorum",
	"classic": "t_KEY p.beds.events[requeue.KEY KEY log] x-max-length-bytes=int64(3000) x-overflow=drop-head x-queue-type=classic",
}

func wantedDelayLanes() (lines []string) {
	steps := []struct {
		name   string
		millis int
	}{
		{"100ms", 100}, {"300ms", 300}, {"1s", 1000}, {"3s", 3000}, {"10s", 10_000}, {"30s", 30_000}, {"1m", 60_000}, {"5m", 300_000},
		{"15m", 900_000}, {"1h", 3_600_000}, {"6h", 21_600_000}, {"24h", 86_400_000}, {"7d", 604_800_000},
	}
	for _, step := range steps {
		lines = append(lines, fmt.Sprintf("t_KEY.in.%s p.beds.dlx[]%s x-max-length-bytes=int64(1000) x-message-ttl=int64(%d)%s",
			step.name, returnsToQueue, step.millis, rejectingQuorum))
	}
	return lines
}

func pinnedBus(queueType string) *bus.Bus {
	return bus.Unconnected(config.Broker{
		QueueTag: "t_", ExchangePrefix: "p.", QueueType: queueType, MaxPriority: 5,
		MaxQueueBytes: 1000, LogQueueBytes: 2000, SideQueueBytes: 3000,
		RetryDelays: []config.Duration{config.Duration(time.Second), config.Duration(30 * time.Second)},
	})
}

func TestQueueDeclarationsNeverChange(t *testing.T) {
	kinds := []struct {
		keys       []string
		queue      map[string]string
		delayLanes []string
	}{
		{keys: []string{
			"rec.read", "rec.write", "rec.obj", "rel.read", "rel.write", "rel.obj",
			"rec.read.tenant.acme", "rec.write.tenant.acme", "rec.obj.tenant.acme", "rel.read.tenant.acme", "rel.write.tenant.acme", "rel.obj.tenant.acme",
			"adm", "mig", "rec.read.user", "rec.write.user", "rec.read.session", "rec.write.session", "route.orders", "routes.remote.east",
		}, queue: wantedQueue(1000)},
		{keys: []string{"log"}, queue: wantedQueue(2000)},
		{keys: []string{"log.syslog", "log.graph"}, queue: wantedSideQueue},
		{keys: []string{"routes.due"}, queue: wantedQueue(1000), delayLanes: wantedDelayLanes()},
	}
	for _, queueType := range []string{"quorum", "classic"} {
		b := pinnedBus(queueType)
		for _, kind := range kinds {
			lines := append([]string{kind.queue[queueType]}, wantedFailureLanes...)
			lines = append(lines, kind.delayLanes...)
			for _, key := range kind.keys {
				t.Run(queueType+"/"+key, func(t *testing.T) {
					want := strings.ReplaceAll(strings.Join(lines, "\n"), "KEY", key)
					got := strings.Join(b.Queue(queues.Spec(key)).Declarations(), "\n")
					if got != want {
						t.Errorf("got\n%s\nwant\n%s", got, want)
					}
				})
			}
		}
	}
}

func TestDelayQueuePicksTheLongestStepThatFits(t *testing.T) {
	b := pinnedBus("quorum")
	for wait, step := range map[time.Duration]string{
		0: "100ms", 59 * time.Second: "30s", time.Minute - time.Millisecond: "1m", 1000 * time.Hour: "7d",
	} {
		got := b.Queue(queues.Spec(queues.KeyDue)).DelayQueue(wait).String()
		if got != "t_routes.due.in."+step {
			t.Errorf("a wait of %v goes to %s, want the step %s", wait, got, step)
		}
	}
}

func TestHeaderRouteToNeverChanges(t *testing.T) {
	if bus.HeaderRouteTo != "beds-route-to" {
		t.Errorf("the header is %s, which queued messages do not have", bus.HeaderRouteTo)
	}
}
