package client_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

// peer is a queue on the key "k", which the test serves by hand.
type peer struct {
	*nodetest.AMQP
	url string
}

func newPeer(t *testing.T) peer {
	t.Parallel()
	settings := config.Default()
	settings.Broker.URL = config.Secret(testbed.AMQP(t))
	p := peer{nodetest.Plain(t, settings), settings.Broker.URL.Reveal()}
	if err := errors.Join(p.ExchangeDeclare(event.Exchange, "topic", true, false, false, false, nil), p.QueueBind(p.ReplyTo, "k", event.Exchange, false, nil)); err != nil {
		t.Fatal(err)
	}
	return p
}

// answer replies to each request of a message, and returns how many it held.
func (p peer) answer(t *testing.T, message amqp.Delivery) int {
	requests := [][]byte{message.Body}
	if message.Body[0] == '[' {
		requests = slices.Collect(rawjson.Elements(message.Body))
	}
	var replies [][]byte
	for _, request := range slices.Backward(requests) {
		replies = append(replies, fmt.Appendf(nil, `{"id":%s,"ok":true,"records":[%s],"later":1}`, rawjson.Member(request, "id"), rawjson.Member(request, "template")))
	}
	if err := p.Publish("", message.ReplyTo, false, false, amqp.Publishing{CorrelationId: message.CorrelationId, Body: rawjson.Join(replies)}); err != nil {
		t.Fatal(err)
	}
	return len(requests)
}

func dial(t *testing.T, urls ...string) *client.Client {
	c, err := client.Dial(t.Context(), client.Config{URLs: urls, FirstPause: 10 * time.Millisecond, Timeout: nodetest.WaitTimeout, RoutingKey: func(*event.Request) string { return "k" }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestConcurrentCallsShareMessagesAndEachGetsItsOwnReply(t *testing.T) {
	p := newPeer(t)
	c := dial(t, p.url)
	const calls = 2500
	var callers sync.WaitGroup
	for at := range calls {
		callers.Go(func() {
			// Ids repeat, as they may across templates.
			reply, err := c.Do(t.Context(), event.Request{ID: fmt.Sprint(at / 2), Op: event.OpWrite, Template: fmt.Sprint("t", at)})
			if err != nil || string(reply.Records[0]) != fmt.Sprintf(`"t%d"`, at) {
				t.Errorf("call %d got %s, %v", at, reply.Records, err)
			}
		})
	}
	messages := 0
	for answered := 0; answered < calls; messages++ {
		count := p.answer(t, p.Next())
		answered += count
		if count > event.MaxBundle {
			t.Errorf("a bundle of %d", count)
		}
	}
	callers.Wait()
	if messages > calls/5 {
		t.Fatalf("%d calls took %d messages", calls, messages)
	}
}

func TestALostReplyIsAskedForAgainWithTheSameID(t *testing.T) {
	p := newPeer(t)
	proxied, proxy := testbed.ProxyAMQP(t, p.url)
	c := dial(t, proxied, p.url)
	failure := make(chan error)
	go func() {
		_, err := c.Do(t.Context(), event.Request{Op: event.OpWrite, Template: "t"})
		failure <- err
	}()
	first := p.Next()
	proxy.Cut()
	second := p.Next()
	p.answer(t, second)
	if err := <-failure; err != nil || string(first.Body) != string(second.Body) || second.DeliveryMode != amqp.Persistent {
		t.Fatalf("%v after %s and %s", err, first.Body, second.Body)
	}
}

func TestNotAcceptedIsToldFromUnknown(t *testing.T) {
	p := newPeer(t)
	proxied, proxy := testbed.ProxyAMQP(t, p.url)
	c := dial(t, proxied)
	write := event.Request{Op: event.OpWrite, Template: "t"}
	expect := func(reply event.Reply, err error, code event.Code, words string) {
		t.Helper()
		if cause, _ := errors.AsType[*event.Error](err); !errors.Is(err, code) || !cause.Retryable || !strings.Contains(cause.Message, words) || reply.ID == "" {
			t.Fatalf("got %v, want %s with %q", err, code, words)
		}
	}

	reply, err := c.Do(t.Context(), write, client.OnKey(event.KeyRelWrite))
	expect(reply, err, event.CodeUnavailable, "start beds-appserver")

	full, err := p.QueueDeclare("", false, true, true, false, amqp.Table{"x-max-length": int64(0), "x-overflow": "reject-publish"})
	if err = errors.Join(err, p.QueueBind(full.Name, "full", event.Exchange, false, nil)); err != nil {
		t.Fatal(err)
	}
	reply, err = c.Do(t.Context(), write, client.OnKey("full"))
	expect(reply, err, event.CodeUnavailable, "full")

	unanswered, giveUp := context.WithCancel(t.Context())
	go func() { p.Next(); giveUp() }()
	reply, err = c.Do(unanswered, write)
	expect(reply, err, event.CodeTimeout, "same id")

	proxy.Cut()
	testbed.Eventually(t, "the client to notice", func() bool { return c.Err() != nil })
	brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	reply, err = c.Do(brief, write)
	expect(reply, err, event.CodeUnavailable, "not connected")

	proxy.Restore()
	if _, err := c.Send(t.Context(), event.Request{ID: "after", Op: event.OpWrite}); err != nil {
		t.Fatal(err)
	}
	// Nothing that was called not accepted is sent later.
	if next := p.Next(); string(next.Body) != `{"id":"after","op":"write"}` || next.ReplyTo != "" {
		t.Fatalf("%s", next.Body)
	}
}

func TestABadRequestIsRefusedWithoutHarmingTheOthers(t *testing.T) {
	p := newPeer(t)
	replies := dial(t, p.url).SendAll(t.Context(), []event.Request{
		{Op: event.OpWrite, Data: []byte(`{"a":`)},
		{ID: "good", Op: event.OpWrite},
		{Op: event.OpWrite, Data: rawjson.AppendString(nil, strings.Repeat("x", event.MaxRequestBytes))},
	})
	if !errors.Is(replies[0].Err(), event.CodeInvalid) || !replies[1].OK || !errors.Is(replies[2].Err(), event.CodeTooLarge) {
		t.Fatal(replies[0].Error, replies[1].Error, replies[2].Error)
	}
	if body := string(p.Next().Body); body != `{"id":"good","op":"write"}` {
		t.Fatal(body)
	}
}

func TestCloseEndsTheCallsThatWait(t *testing.T) {
	p := newPeer(t)
	c := dial(t, p.url)
	go func() { p.Next(); c.Close() }()
	if _, err := c.Ping(t.Context(), "k"); !errors.Is(err, event.CodeTimeout) {
		t.Fatal(err)
	}
	if _, err := c.Ping(t.Context(), "k"); !errors.Is(err, event.CodeUnavailable) {
		t.Fatal(err)
	}
}

func TestDialNamesARefusedLoginOrVhostAndNeverThePassword(t *testing.T) {
	good, _ := url.Parse(newPeer(t).url)
	login, vhost := *good, *good
	login.User, vhost.Path, vhost.RawPath = url.UserPassword(good.User.Username(), "s3cret"), "/nowhere", ""
	for address, want := range map[string]string{login.String(): "login", vhost.String(): `"nowhere"`, "amqp://u:s3cret@[/": "must look like"} {
		_, err := client.Dial(t.Context(), client.Config{URLs: []string{address}, Timeout: nodetest.WaitTimeout})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
