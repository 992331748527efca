package bedslog_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/bedslog"
)

func TestShipperSpoolsUntilThereIsAQueue(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	s := start(t, url, bedslog.Config{SpoolDir: t.TempDir(), BufferEvents: 1000})
	for range 5 {
		s.log(1000)
		must(t, s.Flush(t.Context()))
	}
	if stats := s.Stats(); stats.SpooledBytes == 0 || stats.Shipped+stats.Dropped > 0 {
		t.Errorf("got %+v", stats)
	}
	s.awaitReport("beds-admin")

	listen(t, url, "").await(5000)
	testbed.Eventually(t, "an empty spool", func() bool { return s.Stats().SpooledBytes == 0 })
}

func TestShipperLosesNothingToACutOrStalledBroker(t *testing.T) {
	t.Parallel()
	for name, interrupt := range map[string]func(*testbed.Proxy){"cut": (*testbed.Proxy).Cut, "stalled": (*testbed.Proxy).Stall} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := testbed.AMQP(t)
			proxied, proxy := testbed.ProxyAMQP(t, url)
			sink := listen(t, url, "")
			s := start(t, proxied, bedslog.Config{SpoolDir: t.TempDir(), BufferEvents: 1000})
			s.log(1)
			sink.await(1)

			interrupt(proxy)
			for range 10 {
				s.log(200)
				testbed.Eventually(t, "room in the buffer", func() bool { return s.Stats().Buffered <= 500 })
			}
			proxy.Restore()
			sink.await(2001)
			must(t, s.Close(t.Context()))
		})
	}
}

func TestShipperLosesNothingToAFullQueue(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	ch := channelTo(t, url)
	queue := bindQueue(t, ch, "", amqp.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
	s := start(t, url, bedslog.Config{SpoolDir: t.TempDir()})
	s.log(1)
	testbed.Eventually(t, "the first event", func() bool { return s.Stats().Shipped == 1 })
	s.log(9)
	must(t, s.Flush(t.Context()))
	if stats := s.Stats(); stats.Shipped != 1 || stats.SpooledBytes == 0 {
		t.Errorf("got %+v", stats)
	}
	consume(t, ch, queue).await(10)
}

func TestCloseSpoolsWhatIsInFlightAndOnlyItsEnvironmentAdoptsIt(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	dir := t.TempDir()
	proxied, proxy := testbed.ProxyAMQP(t, url)
	sink := listen(t, url, "")
	leaver := start(t, proxied, bedslog.Config{SpoolDir: dir})
	leaver.log(1)
	sink.await(1)
	proxy.Stall()
	leaver.log(10)
	must(t, leaver.closeNow())

	listen(t, url, "other_")
	stranger := start(t, url, bedslog.Config{SpoolDir: dir, ExchangePrefix: "other_"})
	must(t, stranger.Close(t.Context()))
	if stranger.Stats() != (bedslog.Stats{}) {
		t.Errorf("another environment got %+v", stranger.Stats())
	}
	must(t, start(t, url, bedslog.Config{SpoolDir: dir}).Close(t.Context()))
	sink.await(11)
}

func TestShipperAdoptsTheSpoolOfOneThatEnds(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	dir := t.TempDir()
	stayer := start(t, url, bedslog.Config{SpoolDir: dir})
	leaver := start(t, url, bedslog.Config{SpoolDir: dir})
	stayer.log(3)
	leaver.log(4)
	must(t, stayer.Flush(t.Context()))
	must(t, leaver.Close(t.Context()))
	listen(t, url, "").await(7)
}

func TestShipperLosesOnlyTheDamagedPartOfASpoolAndSaysSo(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	dir := t.TempDir()
	first := start(t, url, bedslog.Config{SpoolDir: dir})
	first.log(10)
	must(t, first.closeNow())
	files, err := filepath.Glob(filepath.Join(dir, "*", "*.spool"))
	must(t, err)
	for _, file := range files {
		text, err := os.ReadFile(file)
		must(t, err)
		text = bytes.Replace(text, []byte(`"n":4`), []byte(`"n":5`), 1)
		must(t, os.WriteFile(file, bytes.TrimSuffix(text, []byte("9}\n")), 0o600))
	}

	sink := listen(t, url, "")
	second := start(t, url, bedslog.Config{SpoolDir: dir})
	second.awaitReport("torn or damaged")
	if summary := sink.await(9)[8]; fmt.Sprint(summary["dropped"]) != "2" {
		t.Errorf("the last event is %v", summary)
	}
}

func TestShipperCountsReportsAndSummarizesAnOverflow(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	s := start(t, url, bedslog.Config{SpoolDir: t.TempDir(), SpoolBytes: 1000, BufferEvents: 20})
	s.log(20)
	s.awaitReport("the spool is full")
	s.log(200)
	dropped := int(s.Stats().Dropped)
	if reports := s.awaitReport("the buffer is full"); dropped < 180 || reports != 1 || s.Stats().SpooledBytes > 1000 {
		t.Errorf("%d reports of %+v", reports, s.Stats())
	}

	var summaries []string
	for _, e := range listen(t, url, "").await(220 - dropped + 1) {
		if e["level"] == "warn" {
			summaries = append(summaries, fmt.Sprint(e["dropped"]))
		}
	}
	if fmt.Sprint(summaries) != fmt.Sprint([]int{dropped}) {
		t.Errorf("%d were dropped, and the summaries say %v", dropped, summaries)
	}
	must(t, s.Close(t.Context()))
}

func TestShipperReportsAnUnusableFolderAndItsLosses(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	s := start(t, testbed.AMQP(t), bedslog.Config{SpoolDir: file})
	s.awaitReport("not a directory")
	s.log(3)
	if err := s.Close(t.Context()); err == nil || !strings.Contains(err.Error(), "3 log events were lost") {
		t.Errorf("got %v", err)
	}
}

func TestWriteMakesAFatalEventOutliveItsProgram(t *testing.T) {
	t.Parallel()
	for _, broker := range []string{"up", "stalled"} {
		t.Run(broker, func(t *testing.T) {
			t.Parallel()
			url := testbed.AMQP(t)
			dir := ""
			sink := listen(t, url, "")
			proxied, proxy := testbed.ProxyAMQP(t, url)
			if broker == "stalled" {
				dir = t.TempDir()
				proxy.Stall()
			}
			program := exec.Command(os.Args[0])
			program.Env = append(os.Environ(), fatalURL+"="+proxied, fatalSpool+"="+dir)
			output, _ := program.CombinedOutput()
			if program.ProcessState.ExitCode() != 1 {
				t.Fatalf("%v: %s", program.ProcessState, output)
			}
			start(t, url, bedslog.Config{SpoolDir: dir})
			if got := fmt.Sprint(sink.await(2)); !strings.Contains(got, "last words") {
				t.Errorf("got %s", got)
			}
		})
	}
}
