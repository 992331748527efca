package system

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

var pikaOutput = regexp.MustCompile(`^rec\.read: rBroker on dev_rec\.read
rec\.write: wBroker on dev_rec\.write
rel\.read: rBroker on dev_rel\.read
rel\.write: wBroker on dev_rel\.write
wrote (\S+)
fetched (\S+): hello from Python
$`)

func TestPikaClient_PingsAndWritesAndFetchesALogEvent(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	rig.Start(t, rig.Admin, settings)
	rig.Start(t, rig.AppServer, settings)
	script, err := filepath.Abs("../../examples/python/pika_client.py")
	rig.Must(t, err)
	url, project, python := settings.Broker.URL.Reveal(), t.TempDir(), pythonWithPika(t)
	rig.Must(t, os.Mkdir(filepath.Join(project, ".beds"), 0o700))
	rig.Must(t, os.WriteFile(filepath.Join(project, ".beds", "endpoints.json"), jsonf(`{"amqp": %q}`, url), 0o600))

	for folder, arguments := range map[string][]string{t.TempDir(): {script, url}, project: {script}} {
		command := exec.CommandContext(t.Context(), python, arguments...)
		command.Dir = folder
		output, err := command.CombinedOutput()
		if ids := pikaOutput.FindStringSubmatch(string(output)); err != nil || ids == nil || ids[1] != ids[2] {
			t.Fatalf("the example ended with %v, and printed:\n%s", err, output)
		}
	}

	stored := 0
	for _, log := range storedLogs(t, settings) {
		if log.Service == "pika" && log.Message == "hello from Python" {
			stored++
		}
	}
	if stored != 2 {
		t.Errorf("two runs stored %d events", stored)
	}
}

// pythonWithPika prefers the system's Python, the only one that sees Debian's packages.
func pythonWithPika(t *testing.T) string {
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-c", "import pika").Run() == nil {
			return python
		}
	}
	t.Fatal("no python3 has pika: run `scripts/install.sh pika`")
	return ""
}
