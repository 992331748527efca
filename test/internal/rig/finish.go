package rig

import (
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

// Await is testbed.Eventually for what may take minutes. what completes the words "waiting for".
func Await(t testing.TB, what string, check func() bool) {
	t.Helper()
	for deadline := time.Now().Add(waitTimeout); !check(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %s waiting for %s", waitTimeout, what)
		}
	}
}

// Finish waits until the nodes have emptied the queues of some routing keys, including the delay queues,
// and leaves the nodes stopped. It stops them to check: RabbitMQ does not count messages that a consumer
// holds, so only an empty queue with no consumers shows that nothing is left. No other node may consume
// those queues.
func Finish(t testing.TB, settings *config.Config, keys []string, nodes ...*Node) {
	t.Helper()
	plain := nodetest.Plain(t, settings)
	count := func() (messages, consumers int) {
		for _, key := range keys {
			for _, suffix := range queueSuffixes(settings.Broker) {
				state, _ := plain.Inspect(settings.Broker.QueueTag + key + suffix)
				messages += state.Messages
				consumers += state.Consumers
			}
		}
		return messages, consumers
	}
	for deadline := time.Now().Add(2 * waitTimeout); time.Now().Before(deadline); {
		Await(t, "the queues to empty", func() bool { messages, _ := count(); return messages == 0 })
		for _, n := range nodes {
			n.Stop()
		}
		Await(t, "the consumers to go", func() bool { _, consumers := count(); return consumers == 0 })
		if messages, _ := count(); messages == 0 {
			return
		}
		for _, n := range nodes {
			n.Restart()
		}
	}
	t.Fatalf("rig: the queues of %v never emptied", keys)
}

// queueSuffixes returns the suffixes of a key's delay queues, and then that of its main queue. The main
// queue is last because messages move towards it while they are counted.
func queueSuffixes(broker config.Broker) []string {
	suffixes := []string{".wait", ".retry"}
	for _, delay := range broker.RetryDelays[1:] {
		suffixes = append(suffixes, ".retry."+delay.String())
	}
	return append(suffixes, "")
}
