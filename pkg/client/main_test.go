package client_test

import (
	"flag"
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/services/appserver"
)

// An example cannot start a node, so TestExamples runs them, in a process that has BEDS_URL.
func TestMain(m *testing.M) {
	flag.Parse()
	if os.Getenv("BEDS_URL") == "" && flag.Lookup("test.skip").Value.String() == "" {
		if err := flag.Set("test.skip", "^Example"); err != nil {
			panic(err)
		}
	}
	testbed.Main(m, func() error { return goleak.Find() })
}

func TestExamples(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	nodetest.Start(t, appserver.Run, settings)
	examples := exec.CommandContext(t.Context(), os.Args[0], "-test.run", "^Example", "-test.v")
	examples.Env = append(os.Environ(), "BEDS_URL="+settings.Broker.URL.Reveal())
	if output, err := examples.CombinedOutput(); err != nil || !strings.Contains(string(output), "PASS: ExampleRecords_Find") {
		t.Fatalf("%v\n%s", err, output)
	}
}
