//go:build browser

// Package browser drives the console in headless Chromium, against `beds dev --demo`.
package browser

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/beds-go/beds/internal/cli/devdir"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	operatorKey = "a-key-for-browser-tests"
	patience    = 3 * time.Minute
	// reloadPause leaves the stack the time to do what is awaited.
	reloadPause = 250 * time.Millisecond
)

var (
	shots = flag.String("shots", "", "write a screenshot of each page into this `folder`")

	console  string
	app      *client.Client
	chromium context.Context
)

func TestMain(m *testing.M) {
	code, err := runWithStack(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func runWithStack(m *testing.M) (code int, err error) {
	home, err := os.MkdirTemp("", "beds-browser-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(home)) }()
	program := filepath.Join(home, "beds")
	if output, err := exec.Command("go", "build", "-o", program, "github.com/beds-go/beds/cmd/beds").CombinedOutput(); err != nil {
		return 0, fmt.Errorf("build: %w\n%s", err, output)
	}
	stack := exec.Command(program, "dev", "--demo", "--free-ports")
	stack.Dir, stack.Stderr = home, os.Stderr
	stack.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "BEDS_ADMIN__KEYS__TESTER__KEY=" + operatorKey}
	if err := stack.Start(); err != nil {
		return 0, err
	}
	ended, end := context.WithCancelCause(context.Background())
	go func() { end(stack.Wait()) }()
	defer func() {
		_ = stack.Process.Signal(os.Interrupt)
		<-ended.Done()
		if !errors.Is(context.Cause(ended), context.Canceled) {
			err = errors.Join(err, fmt.Errorf("beds dev: %w", context.Cause(ended)))
		}
	}()

	// Chromium's sandbox does not start as root. It opens only the stack's pages, and can resolve no name.
	allocator, stopChromium := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(patience))...)
	defer stopChromium()
	chromium, _ = chromedp.NewContext(allocator)
	if err := chromedp.Do(chromium, chromedp.Navigate("about:blank")); err != nil {
		return 0, err
	}

	var endpoints devdir.Endpoints
	for deadline := time.Now().Add(patience); endpoints.Console == ""; time.Sleep(50 * time.Millisecond) {
		if text, err := os.ReadFile(filepath.Join(home, devdir.Default, "endpoints.json")); err == nil && json.Unmarshal(text, &endpoints) == nil {
			continue
		}
		if ended.Err() != nil || time.Now().After(deadline) {
			return 0, errors.New("beds dev did not become ready")
		}
	}
	console = endpoints.Console
	if app, err = client.Dial(ended, client.Config{URLs: []string{endpoints.AMQP}}); err != nil {
		return 0, err
	}
	defer app.Close()
	if err := awaitDemo(ended); err != nil {
		return 0, fmt.Errorf("the demo did not start: %w", err)
	}
	return m.Run(), nil
}

// awaitDemo waits for the demo's first job, which it starts once its route and records are in place.
func awaitDemo(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(reloadPause) {
		if jobs, err := app.Do(ctx, event.Request{Op: event.OpJobList}); err == nil && len(jobs.Records) > 0 {
			return nil
		}
	}
	return context.Cause(ctx)
}
