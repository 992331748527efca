//go:build compose

package deploy_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// The member killed is the one that every node connects to first, and that leads the queues.
func TestComposeCluster_LosesAndDoublesNothingWhenAMemberIsKilled(t *testing.T) {
	const eachSide = 300
	s := newStack(t, clusterFile)
	s.up()
	queues := s.rabbitmqctl("rabbitmq", "list_queues", "--vhost=beds_dev", "name", "leader", "members")
	if !regexp.MustCompile(`dev_rel\.write\trabbit@rabbitmq\t`).MatchString(queues) {
		t.Fatalf("rabbitmq does not lead dev_rel.write:\n%s", queues)
	}
	for queue := range strings.Lines(queues) {
		// A node's control queue lasts as long as its connection, and is not replicated.
		if !strings.Contains(queue, "adm.node.") {
			holds(t, queue, "rabbit@rabbitmq-2", "rabbit@rabbitmq-3")
		}
	}

	a := s.api()
	writing, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	var writers []*writer
	for template := range textFields {
		for number := range 4 {
			w := &writer{api: a, template: template, name: fmt.Sprintf("w%d", number), async: number%2 == 0}
			writers = append(writers, w)
			running.Go(func() { w.run(writing, t) })
		}
	}
	confirmed := func() (sum int64) {
		for _, w := range writers {
			sum += w.confirmed.Load()
		}
		return sum
	}
	s.await("writes before the kill", func() bool { return confirmed() >= eachSide })
	s.run(t, "docker", "kill", s.containers("rabbitmq")[0])
	atKill := confirmed()
	s.await("writes after the kill", func() bool { return confirmed() >= atKill+eachSide })
	stop()
	running.Wait()

	s.awaitEmptyQueues("rabbitmq-2")
	repeats := 0
	for _, w := range writers {
		w.check(t)
		repeats += w.repeats
	}
	t.Logf("%d writes confirmed, %d of them before the kill; %d calls were repeated", confirmed(), atKill, repeats)

	// The whole cluster comes back from a full stop, the killed member too.
	s.compose("down")
	if _, err := s.try("up", "--detach"); err != nil {
		// The manual has the user repeat "up" when Docker has restarted a member that was rejoining.
		if s.inspect("rabbitmq", "{{.RestartCount}}")+s.inspect("rabbitmq-2", "{{.RestartCount}}")+s.inspect("rabbitmq-3", "{{.RestartCount}}") == "000" {
			t.Fatal(err)
		}
		t.Logf("a member restarted while it rejoined: %v\n%s", err, s.compose("logs", "--no-color", "rabbitmq", "rabbitmq-2", "rabbitmq-3"))
	}
	s.up()
	s.serves("dev", "restarted")
}

// writer sends numbered writes, each until it is confirmed and never again after that.
type writer struct {
	api
	template, name string
	async          bool

	confirmed atomic.Int64
	repeats   int
}

// maxWrites keeps a writer's records within one page.
const maxWrites = 1000

func (w *writer) run(ctx context.Context, t *testing.T) {
	for number := 0; number < maxWrites && ctx.Err() == nil; number++ {
		mark := fmt.Sprintf("%s-%d", w.name, number)
		headers, want := []string{"Idempotency-Key", mark}, http.StatusCreated
		if w.async {
			headers, want = append(headers, "Prefer", "respond-async"), http.StatusAccepted
		}
		for deadline := time.Now().Add(patience); ; w.repeats++ {
			status, answer := w.call(http.MethodPost, w.template, fmt.Sprintf(`{%q: %q}`, textFields[w.template], mark), headers...)
			if status == want {
				break
			}
			if status != http.StatusServiceUnavailable && status != http.StatusGatewayTimeout || time.Now().After(deadline) {
				t.Errorf("%s %s: %d %s", w.template, mark, status, answer)
				return
			}
			time.Sleep(100 * time.Millisecond)
		}
		w.confirmed.Add(1)
		time.Sleep(10 * time.Millisecond)
	}
}

func (w *writer) check(t *testing.T) {
	field := textFields[w.template]
	query := fmt.Sprintf("%s?%s=like.%s-*&select=%[2]s&limit=%[4]d", w.template, field, w.name, maxWrites)
	var page struct {
		Records []map[string]string
		Cursor  string
	}
	must(t, json.Unmarshal([]byte(w.expect(t, http.StatusOK, http.MethodGet, query, "")), &page))
	stored := map[string]int{}
	for _, record := range page.Records {
		stored[record[field]]++
	}
	for number := range w.confirmed.Load() {
		if mark := fmt.Sprintf("%s-%d", w.name, number); stored[mark] != 1 {
			t.Errorf("%s %s is stored %d times", w.template, mark, stored[mark])
		}
	}
	if int64(len(page.Records)) != w.confirmed.Load() || page.Cursor != "" {
		t.Errorf("%s %s has %d records for %d confirmed writes", w.template, w.name, len(page.Records), w.confirmed.Load())
	}
}
