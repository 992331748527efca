//go:build mongod

// Package backup runs the MongoDB commands of docs/backup.md as the page spells them, while writes
// go on, and checks that records and receipts are restored from one moment.
package backup

import (
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	database = "beds_prod"
	password = "test-password"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestStandaloneBackupWithWritersStopped(t *testing.T) {
	t.Parallel()
	server := startServer(t, "--auth")
	server.createRoot()
	settings := environment(t, server.uri("root"))
	node := rig.Start(t, rig.AppServer, settings)
	// In its container the server has the default port, which the page therefore leaves out.
	term := newTerminal(t, "--host="+server.host, "BEDS_ENV=prod", "MONGO_INITDB_ROOT_PASSWORD="+password)

	writes := startLoad(t, settings)
	writes.awaitMoreApplied(settings)
	runWithoutCompose(t, term, node, commandsUnder(t, "Backing up"))
	writes.awaitMoreApplied(settings)
	writes.stop()
	rig.Finish(t, settings, []string{event.KeyRecWrite}, node)
	node.Restart()

	runWithoutCompose(t, term, node, commandsUnder(t, "Restoring"))
	for _, fault := range writes.resend(t, settings) {
		t.Error(fault)
	}
}

// runWithoutCompose does to local processes what the commands do to containers. It passes over
// MariaDB's, which the compose tests run.
func runWithoutCompose(t *testing.T, term terminal, appServer *rig.Node, commands []string) {
	for _, command := range commands {
		inMongoDB, isMongoDB := strings.CutPrefix(command, "docker compose exec -T mongodb ")
		switch {
		case isMongoDB:
			term.run(t, inMongoDB)
		case command == "docker compose stop appserver segundo":
			appServer.Stop()
		case command == "docker compose start appserver segundo":
			appServer.Restart()
		case !strings.HasPrefix(command, "docker compose exec -T mariadb "):
			t.Fatalf("%s has a command that this test cannot run: %s", page, command)
		}
	}
}

func TestReplicaSetBackupUnderLoad(t *testing.T) {
	t.Parallel()
	source := startReplicaSet(t)
	source.createUser("backup", "backup")
	settings := environment(t, source.uri("root"))
	node := rig.Start(t, rig.AppServer, settings)
	term := newTerminal(t, "")
	term.writeFile(t, "source.yml", "uri: "+source.uri("backup"))

	writes := startLoad(t, settings)
	writes.awaitMoreApplied(settings)
	source.delayDumpOfReceipts()
	for _, command := range commandsUnder(t, "Backing up a replica set") {
		term.run(t, command)
	}
	writes.awaitMoreApplied(settings)
	writes.stop()
	rig.Finish(t, settings, []string{event.KeyRecWrite}, node)

	restore := commandsUnder(t, "Restoring a replica set")
	t.Run("with the oplog replayed, each write is applied once", func(t *testing.T) {
		restored := restoreToNewSet(t, term, settings, restore)
		for _, fault := range writes.resend(t, restored) {
			t.Error(fault)
		}
	})
	t.Run("without the oplog, records and receipts disagree", func(t *testing.T) {
		var plain []string
		for _, command := range restore {
			plain = append(plain, strings.Replace(command, " --oplogReplay", "", 1))
		}
		restored := restoreToNewSet(t, term, settings, plain)
		faults := writes.resend(t, restored)
		if len(faults) == 0 {
			t.Fatal("the dump was consistent by itself, so it shows nothing about --oplogReplay")
		}
		t.Log(strings.Join(faults, "; "))
	})
}

// restoreToNewSet runs the commands against an empty set, and serves that set until the test ends.
func restoreToNewSet(t *testing.T, term terminal, settings *config.Config, commands []string) *config.Config {
	target := startReplicaSet(t)
	term.writeFile(t, "target.yml", "uri: "+target.uri("root"))
	for _, command := range commands {
		term.run(t, command)
	}

	restored := *settings
	restored.Rec.URI = config.Secret(target.uri("root"))
	node := rig.Start(t, rig.AppServer, &restored)
	t.Cleanup(node.Stop)
	return &restored
}
