package devstack

import (
	"bufio"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/testbed"
)

func TestStack_KeepsEverythingAcrossARestart(t *testing.T) {
	t.Parallel()
	options := Options{
		Dir:       filepath.Join(t.TempDir(), "Zoë long folder "+strings.Repeat("x", 100)),
		Vhosts:    []string{"beds_dev", "odd name"},
		Databases: []string{"beds_dev", "odd`name"},
	}
	first := start(t, options)
	vhost, dsn, uri := first.AMQPURL("odd name"), first.MariaDBDSN("odd`name"), first.MongoDBURI()

	check(t, withChannel(vhost, func(channel *amqp.Channel) error {
		_, err := channel.QueueDeclare("orders", true, false, false, false, nil)
		return err
	}))
	check(t, runSQL(t, dsn, "CREATE TABLE beds_dev.orders (id INT)"))
	_, err := connectMongoDB(t, uri, "beds_dev").Collection("notes").InsertOne(t.Context(), bson.M{"_id": "a"})
	check(t, err)

	guest, err := url.Parse(first.AMQPURL("/"))
	check(t, err)
	guest.User = url.UserPassword("guest", "guest")
	if err := withChannel(guest.String(), func(*amqp.Channel) error { return nil }); !errors.Is(err, amqp.ErrCredentials) {
		t.Errorf("guest's login gave %v", err)
	}
	if _, err := Start(t.Context(), options); !errors.Is(err, errLocked) {
		t.Errorf("a second stack on the folder gave %v", err)
	}

	groups := []*group{groupOf(first, RabbitMQ), groupOf(first, MariaDB)}
	check(t, first.Stop())
	for _, g := range groups {
		testbed.Eventually(t, "the server's processes to go", func() bool { return groupIsGone(t, g.watchdog.Process.Pid) })
	}
	if len(first.Died()) > 0 {
		t.Errorf("a clean stop was reported: %v", <-first.Died())
	}
	wantError(t, first.Server(MariaDB).Start(t.Context()), "the stack is stopped")

	second := start(t, options)
	check(t, withChannel(vhost, func(channel *amqp.Channel) error {
		_, err := channel.QueueDeclarePassive("orders", true, false, false, false, nil)
		return err
	}))
	check(t, runSQL(t, dsn, "SELECT id FROM beds_dev.orders"))
	check(t, connectMongoDB(t, uri, "beds_dev").Collection("notes").FindOne(t.Context(), bson.M{"_id": "a"}).Err())

	for _, kind := range []Kind{RabbitMQ, MariaDB} {
		check(t, groupOf(second, kind).server.Kill())
		testbed.Eventually(t, "word of the death", func() bool { return len(second.Died()) > 0 })
		wantError(t, <-second.Died(), string(kind)+" died", "killed", second.Server(kind).logFile())
	}
}

func TestStack_OutlivesCtrlCButNotItsParent(t *testing.T) {
	t.Parallel()
	self, err := os.Executable()
	check(t, err)
	parent := exec.CommandContext(t.Context(), self)
	parent.Env = append(os.Environ(), parentVariable+"="+t.TempDir())
	parent.Stderr = os.Stderr
	parent.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	_, err = parent.StdinPipe()
	check(t, err)
	pipe, err := parent.StdoutPipe()
	check(t, err)
	check(t, parent.Start())

	var (
		output    = bufio.NewReader(pipe)
		dsn, word string
		servers   int
	)
	_, err = fmt.Fscanln(output, &dsn, &servers)
	check(t, err)
	if servers == parent.Process.Pid || groupIsGone(t, servers) {
		t.Fatal("the server has no process group of its own")
	}

	// A terminal sends Ctrl-C to the whole foreground group.
	check(t, syscall.Kill(-parent.Process.Pid, syscall.SIGINT))
	_, err = fmt.Fscanln(output, &word)
	check(t, err)
	check(t, runSQL(t, dsn, "DO 1"))

	check(t, parent.Process.Kill())
	wantError(t, parent.Wait(), "killed")
	testbed.Eventually(t, "the orphaned server to go", func() bool { return groupIsGone(t, servers) })
}

func TestStart_FailureGivesTheLogAndFreesTheFolder(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check(t, os.MkdirAll(filepath.Join(dir, "mariadb"), 0o700))
	check(t, os.WriteFile(filepath.Join(dir, "mariadb", "data"), nil, 0o600))

	_, err := Start(t.Context(), Options{Dir: dir, Only: []Kind{MariaDB}, FreePorts: true})
	wantError(t, err, "MariaDB did not start", "server.log", "Can't change dir")

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Start(cancelled, Options{Dir: dir, Only: []Kind{RabbitMQ}, FreePorts: true}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled start gave %v", err)
	}
}

func TestStack_ReplacesAndReportsATakenPort(t *testing.T) {
	t.Parallel()
	var moves []string
	options := Options{Dir: t.TempDir(), Only: []Kind{MongoDB}, PortMoved: func(name string, taken, free int) {
		moves = append(moves, fmt.Sprint(name, " ", taken, " ", free))
	}}
	first := start(t, options)
	check(t, first.Stop())
	squatter, err := net.Listen("tcp", address(first.mongoDB.port))
	check(t, err)
	defer squatter.Close()

	second := start(t, options)
	want := fmt.Sprint("MongoDB ", first.mongoDB.port, " ", second.mongoDB.port)
	if len(moves) != 1 || moves[0] != want || first.mongoDB.port == second.mongoDB.port {
		t.Errorf("moves %q, want only %q", moves, want)
	}
}

func TestStack_ErrorsSayWhatToDo(t *testing.T) {
	t.Parallel()
	_, err := mariaDBSoftware.find("no-such-mariadbd")
	wantError(t, err, "apt-get install mariadb-server", "brew install mariadb")

	dir := t.TempDir()
	_, err = Start(t.Context(), Options{Dir: filepath.Join(dir, "why?")})
	wantError(t, err, "'?'", "another folder")

	check(t, os.WriteFile(filepath.Join(dir, "servers.json"), []byte("{"), 0o600))
	_, err = Start(t.Context(), Options{Dir: dir})
	wantError(t, err, "servers.json is damaged")

	check(t, os.WriteFile(filepath.Join(dir, "usr.sbin.mariadbd"), []byte("# left empty {\n"), 0o600))
	check(t, appArmorAdvice(dir, "/data"))
	check(t, os.WriteFile(filepath.Join(dir, "mariadbd"), []byte("profile mariadbd /usr/sbin/mariadbd {\n}\n"), 0o600))
	wantError(t, appArmorAdvice(dir, "/data"), `"/data/{,**}" rwk,`, "local/mariadbd")
}

func withChannel(url string, use func(*amqp.Channel) error) error {
	connection, err := amqp.Dial(url)
	if err != nil {
		return err
	}
	defer connection.Close()
	channel, err := connection.Channel()
	if err != nil {
		return err
	}
	return use(channel)
}

func runSQL(t *testing.T, dsn, statement string) error {
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(t.Context(), statement)
	return err
}

func TestStart_RefusesAFolderWithAQuote(t *testing.T) {
	t.Parallel()
	_, err := Start(t.Context(), Options{Dir: filepath.Join(t.TempDir(), "Ada's"), FreePorts: true})
	wantError(t, err, `'\''`, "choose another folder")
}
