//go:build upgrade

package upgrade

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/test/internal/rig"
)

// sharedWrites is how many writes the appServer of each version must serve on each store.
const sharedWrites = 20

// startTraffic keeps incrementing one counter on each store, and returns once the appServers of both
// versions have had a share. The function that it returns stops the traffic and checks the counters.
func startTraffic(t *testing.T, c *cluster) func(*testing.T) {
	running, stop := context.WithCancel(t.Context())
	var senders errgroup.Group
	sent := map[string]*atomic.Int64{}
	for _, store := range stores {
		createCounter(t, c, store, "traffic")
		count := new(atomic.Int64)
		sent[store] = count
		senders.Go(func() error {
			for running.Err() == nil {
				err := incrementTwiceAtOnce(c, store)
				if err != nil {
					return err
				}
				count.Add(1)
			}
			return nil
		})
	}
	for _, store := range stores {
		for _, v := range []*version{c.released, c.today} {
			node := nodeName(v, "appserver")
			before := c.served(t, node, store+".write")
			rig.Await(t, node+" to serve writes on "+store, func() bool {
				return c.served(t, node, store+".write") >= before+sharedWrites
			})
		}
	}
	return func(t *testing.T) {
		stop()
		rig.Must(t, senders.Wait())
		for _, store := range stores {
			expectCounter(t, c, store, "traffic", int(sent[store].Load()))
		}
	}
}

// incrementTwiceAtOnce sends two copies of one request. RabbitMQ gives them to its consumers in turn,
// so a node of each version races to apply it.
func incrementTwiceAtOnce(c *cluster, store string) error {
	request := increment(store, "traffic", rand.Text(), 1)
	var copies errgroup.Group
	for range 2 {
		copies.Go(func() error {
			text, err := c.roundTrip(store+".write", request)
			if err != nil {
				return err
			}
			var answer reply
			err = json.Unmarshal([]byte(text), &answer)
			if err != nil || !answer.OK {
				return fmt.Errorf("%s was answered with %s", request, text)
			}
			return nil
		})
	}
	return copies.Wait()
}
