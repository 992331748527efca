package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/pkg/event"
)

const pingTimeout = 5 * time.Second

var pingKeys = []string{event.KeyRecRead, event.KeyRecWrite, event.KeyRelRead, event.KeyRelWrite, event.KeyAdmin}

type pingResult struct {
	Key string `json:"key"`
	OK  bool   `json:"ok"`
	*event.Pong
	Microseconds int64        `json:"microseconds,omitempty"`
	Error        *event.Error `json:"error,omitempty"`
}

func (a *app) pingCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "ping [ROUTING-KEY...]",
		Short:             "Ask the pools to answer",
		Long:              "Ask the pool behind each routing key to answer. The default keys are " + strings.Join(pingKeys, ", ") + ".",
		ValidArgsFunction: cobra.FixedCompletions(pingKeys, cobra.ShellCompDirectiveNoFileComp),
		RunE: func(command *cobra.Command, keys []string) error {
			if len(keys) == 0 {
				keys = pingKeys
			}
			for _, key := range keys {
				if key == "" || key == event.KeyLog || len(key) > maxKeyBytes {
					return fmt.Errorf("%q is not a key that answers; try %s", fitCell(key), strings.Join(pingKeys, ", "))
				}
			}
			s, err := a.connect(command.Context())
			if err != nil {
				return err
			}
			defer s.Close()
			ctx, cancel := context.WithTimeout(command.Context(), a.timeoutOr(pingTimeout))
			defer cancel()
			results := make([]pingResult, len(keys))
			var pings sync.WaitGroup
			for at, key := range keys {
				pings.Go(func() { results[at] = s.ping(ctx, key) })
			}
			pings.Wait()
			return a.printPings(results)
		},
	}
}

// maxKeyBytes is AMQP's limit on a routing key.
const maxKeyBytes = 255

func (s *session) ping(ctx context.Context, key string) pingResult {
	start := time.Now()
	pong, err := s.Ping(ctx, key)
	if cause, failed := errors.AsType[*event.Error](err); failed {
		if cause.Code == event.CodeTimeout {
			cause = event.Errorf(event.CodeTimeout, "", "the queue took the ping, but no node answered in time")
		}
		return pingResult{Key: key, Error: cause}
	}
	return pingResult{Key: key, OK: true, Pong: &pong, Microseconds: time.Since(start).Microseconds()}
}

func (a *app) printPings(results []pingResult) error {
	rows := [][]string{{"key", "answer", "node", "pool", "env", "version"}}
	var failures []error
	for _, r := range results {
		if r.OK {
			took := (time.Duration(r.Microseconds) * time.Microsecond).Round(100 * time.Microsecond)
			rows = append(rows, []string{r.Key, took.String(), r.Node, r.Pool, r.Env, r.Version})
		} else {
			rows = append(rows, []string{r.Key, string(r.Error.Code)})
			failures = append(failures, errors.New(r.Key+": "+explain(r.Error)))
		}
	}
	if a.wantsJSON() {
		return errors.Join(append(failures, a.printJSON(results))...)
	}
	return errors.Join(append(failures, a.printTable(rows))...)
}
