package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/bedslog"
)

const (
	// After this many events or bytes, reading pauses until RabbitMQ has confirmed them. Both are well
	// within the shipper's buffer, so it never drops an event.
	unconfirmedEvents = 4000
	unconfirmedBytes  = 8 << 20
	// confirmEvery bounds how long slow input goes without checking that it is being delivered.
	confirmEvery = time.Second

	maxLabelBytes = 100
)

func (a *app) logsShipCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "ship [FILE]",
		Short: "Send lines from a file or standard input as log events",
		Long: `Send each line as a log event: a JSON object as it is, and any other text as the message.
It fails unless RabbitMQ has confirmed every line. With --id, sending a file again stores nothing twice.`,
		Example: `  beds logs ship shop.log --id shop-2030-01-31
  ./backup.sh 2>&1 | beds logs ship --service backup`,
		Args: cobra.MaximumNArgs(1),
	}
	var shaper lineShaper
	var sender bedslog.Config
	flags := command.Flags()
	flags.StringVar(&sender.Service, "service", "", "the service of lines that name none (default: the file's name, or stdin)")
	flags.StringVar(&sender.Node, "node", "", "the node of lines that name none (default: this host)")
	flags.StringVar(&shaper.level, "level", "", "the `LEVEL` of lines that have none (default: info)")
	flags.StringVar(&shaper.idPrefix, "id", "", "make each missing event_id from this `PREFIX` and the line's number")
	completeFlag(command, "level", logform.Levels)

	command.RunE = func(command *cobra.Command, arguments []string) error {
		if _, known := logform.Level(shaper.level); !known && shaper.level != "" {
			return fmt.Errorf("--%w", logsearch.UnknownLevel(shaper.level))
		}
		for flag, text := range map[string]string{"service": sender.Service, "node": sender.Node, "id": shaper.idPrefix} {
			if len(text) > maxLabelBytes || !utf8.ValidString(text) || text == "" && flags.Changed(flag) {
				return fmt.Errorf("--%s takes 1 to %d bytes of UTF-8", flag, maxLabelBytes)
			}
		}
		input := a.stdin
		name := "stdin"
		if len(arguments) == 1 && arguments[0] != "-" {
			file, err := os.Open(arguments[0])
			if err != nil {
				return err
			}
			defer file.Close()
			input = file
			name = filepath.Base(arguments[0])
		} else if len(arguments) == 0 && isTerminal(a.stdin) {
			return errors.New(`give a file, pipe lines in, or give "-" to type them`)
		}
		host, _ := os.Hostname()
		sender.Service = cmp.Or(sender.Service, name)
		sender.Node = cmp.Or(sender.Node, host)
		return a.ship(command.Context(), input, shaper, sender)
	}
	return command
}

// shipRun holds the state of one run of `beds logs ship`.
type shipRun struct {
	shipper *bedslog.Shipper
	timeout time.Duration
	trouble atomic.Pointer[error] // the shipper's latest error

	events, bytes int // since the last confirmation
	line          int // of the last event
	confirmedLine int // every line before this one is confirmed
}

func (a *app) ship(ctx context.Context, input io.Reader, shaper lineShaper, sender bedslog.Config) error {
	// Connect once first. That finds the broker's settings, and gives a clear error if it is unreachable.
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	s.Close()
	run := &shipRun{timeout: a.timeout, confirmedLine: 1}
	broker := s.settings.Broker
	sender.URLs = broker.Addresses()
	sender.ExchangePrefix = broker.ExchangePrefix
	sender.Env = s.settings.ID.EnvName
	sender.OnTrouble = func(err error) { run.trouble.Store(&err) }
	if sender.TLS, err = broker.TLS.Client(); err != nil {
		return err
	}
	if run.shipper, err = bedslog.New(sender); err != nil {
		return err
	}
	err = run.send(ctx, input, shaper)
	closing, cancel := context.WithCancel(context.Background())
	cancel() // Close need not wait: send has already waited for every confirmation.
	if err = cmp.Or(err, run.shipper.Close(closing)); err != nil {
		return err
	}
	shipped := run.shipper.Stats().Shipped
	if a.wantsJSON() {
		return a.printJSON(map[string]int64{"shipped": shipped})
	}
	_, err = fmt.Fprintf(a.stdout, "Log events shipped: %d\n", shipped)
	return err
}

func (s *shipRun) send(ctx context.Context, input io.Reader, shaper lineShaper) error {
	// A read cannot be interrupted, so it runs in a goroutine of its own.
	events := make(chan lineEvent, 4)
	ended := make(chan struct{})
	defer close(ended)
	var readErr error // set before events closes
	go func() {
		defer close(events)
		for e, err := range shaper.events(input) {
			if err != nil {
				readErr = fmt.Errorf("line %d cannot be read, and those before it are delivered: %w", e.line, err)
				return
			}
			select {
			case events <- e:
			case <-ended:
				return
			}
		}
	}()
	ticker := time.NewTicker(confirmEvery)
	defer ticker.Stop()
	for {
		var err error
		select {
		case <-ctx.Done():
			return cmp.Or(s.confirm(), fmt.Errorf("interrupted; the input is delivered up to line %d", s.line))
		case <-ticker.C:
			err = s.confirm()
		case e, open := <-events:
			if !open {
				return cmp.Or(s.confirm(), readErr)
			}
			err = s.write(e)
		}
		if err != nil {
			return err
		}
	}
}

func (s *shipRun) write(e lineEvent) error {
	if _, err := s.shipper.Write(e.text); err != nil {
		return err
	}
	if s.events == 0 {
		s.confirmedLine = e.line
	}
	s.events++
	s.bytes += len(e.text)
	s.line = e.line
	if s.events >= unconfirmedEvents || s.bytes >= unconfirmedBytes {
		return s.confirm()
	}
	return nil
}

// confirm waits until RabbitMQ has every event written so far. This shipper has no spool, so an
// unconfirmed event would be lost at exit.
func (s *shipRun) confirm() error {
	ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
	defer cancel()
	if s.shipper.Flush(ctx) == nil {
		s.events = 0
		s.bytes = 0
		return nil
	}
	cause := fmt.Errorf("RabbitMQ did not confirm them within %s (--timeout)", s.timeout)
	if trouble := s.trouble.Load(); trouble != nil && errors.Is(*trouble, bedslog.ErrNoAdmin) {
		cause = errors.New("no queue takes log events until beds-admin has started")
	} else if trouble != nil {
		cause = cmp.Or(errors.Unwrap(*trouble), *trouble)
	}
	return fmt.Errorf("the lines from %d on may not have been delivered: %w", s.confirmedLine, cause)
}
