// Package rel keeps records in MariaDB. A batch of writes is one transaction, and each write's
// receipt commits with its effect.
package rel

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"math"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// workTimeout limits a query or a transaction, not counting its wait for locks. It is also how a dead link
// is noticed.
const workTimeout = 30 * time.Second

// abandonedAfter is how many seconds MariaDB keeps an idle transaction open. A frozen node or a dead link
// would otherwise hold its locks for hours. This frees them before other writes use up their default
// retries.
const abandonedAfter = "10"

// Store implements [store.Store].
type Store struct {
	store.Prober
	store.Notifier
	primary, replica *server
	tables           map[*template.Template]*table
	ordered          []*table // the managed ones
	templates        []*template.Template
	procedures       map[*template.Procedure]*catalog.Procedure
	lockWait         time.Duration
	maxPacket        atomic.Int64

	replicaRest    atomic.Int64 // Unix nanoseconds until which the primary reads in its place
	onReplicaFault func(error)
}

// server is a pool of connections to one MariaDB.
type server struct {
	*sql.DB
	name string
}

// Open returns a store for the templates. It does not connect. onReplicaFault is told when the
// primary stands in for the replica.
func Open(settings config.Rel, templates []*template.Template, onReplicaFault func(error)) (*Store, error) {
	s := &Store{tables: map[*template.Template]*table{}, lockWait: settings.LockWait.Std(), onReplicaFault: onReplicaFault}
	s.templates = templates
	s.procedures = map[*template.Procedure]*catalog.Procedure{}
	for _, t := range templates {
		if t.Adopted {
			s.tables[t] = newAdoptedTable(t)
			continue
		}
		s.tables[t] = newTable(t)
		s.ordered = append(s.ordered, s.tables[t])
	}
	var err error
	if s.primary, err = connect(settings, "rel.dsn", settings.DSN); err != nil {
		return nil, err
	}
	if settings.ReplicaDSN != "" {
		if s.replica, err = connect(settings, "rel.replica_dsn", settings.ReplicaDSN); err != nil {
			s.Close()
			return nil, err
		}
	}
	s.Ping = s.ping
	s.Prepare = s.prepareAll
	return s, nil
}

// Close ends the connections.
func (s *Store) Close() {
	_ = s.primary.Close()
	if s.replica != nil {
		_ = s.replica.Close()
	}
}

// Connect returns a pool of connections like the store's own, for reading the catalog. setting is the name
// that errors give for the DSN.
func Connect(settings config.Rel, setting string) (*sql.DB, error) {
	s, err := connect(settings, setting, settings.DSN)
	if err != nil {
		return nil, err
	}
	return s.DB, nil
}

func connect(settings config.Rel, setting string, dsn config.Secret) (*server, error) {
	c, err := mysql.ParseDSN(dsn.Reveal())
	if err != nil {
		// The parser's error could quote the password.
		return nil, fmt.Errorf("%s must look like user:password@tcp(host:3306)/database", setting)
	}
	tls, err := settings.TLS.Client()
	if err != nil {
		return nil, err
	}
	if tls != nil {
		c.TLS = tls
		c.AllowFallbackToPlaintext = false
	}
	// Values are escaped by the driver, so that a whole transaction can travel as one packet.
	c.InterpolateParams = true
	c.MultiStatements = true
	c.MaxAllowedPacket = math.MaxInt32
	c.ParseTime = false
	c.Timeout = cmp.Or(c.Timeout, store.PingTimeout)
	if err := c.Apply(mysql.Charset("utf8mb4", ""), mysql.TinyInt1IsBool(false)); err != nil {
		return nil, err
	}
	connector, err := mysql.NewConnector(c)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", setting, err)
	}
	db := sql.OpenDB(sessions{connector, c, sessionSettings(settings.LockWait.Std())})
	db.SetMaxOpenConns(settings.MaxConnections)
	db.SetMaxIdleConns(settings.MaxConnections)
	db.SetConnMaxIdleTime(5 * time.Minute)
	return &server{db, "MariaDB at " + c.Addr}, nil
}

// sessionSettings returns the statement that makes every server behave alike, whatever its defaults. READ
// COMMITTED takes no gap locks, so batches of new rows do not wait for each other.
func sessionSettings(lockWait time.Duration) string {
	seconds := strconv.Itoa(int(math.Ceil(lockWait.Seconds())))
	return "SET sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION,NO_AUTO_VALUE_ON_ZERO', time_zone = '+00:00', autocommit = 1, default_regex_flags = ''" +
		", innodb_lock_wait_timeout = " + seconds + ", lock_wait_timeout = " + seconds + ", idle_transaction_timeout = " + abandonedAfter +
		", max_sort_length = " + strconv.Itoa(4*template.MaxSortLength+200) +
		"; SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"
}

// sessions is a connector that runs the session settings on each new connection.
type sessions struct {
	driver.Connector
	config   *mysql.Config
	settings string
}

func (s sessions) Connect(ctx context.Context) (driver.Conn, error) {
	var log alertLog
	own := *s.config
	own.Logger = &log
	connector, err := mysql.NewConnector(&own)
	if err != nil {
		return nil, err
	}
	conn, err := connector.Connect(ctx)
	if err != nil {
		return nil, cmp.Or(log.alert, err)
	}
	if _, err := conn.(driver.ExecerContext).ExecContext(ctx, s.settings, nil); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// alertLog is the driver's logger for one connection, and keeps a TLS alert. In TLS 1.3 a server refuses a
// client certificate after the handshake, and the driver reports that cause only to its logger.
type alertLog struct{ alert error }

func (l *alertLog) Print(values ...any) {
	for _, value := range values {
		if err, ok := value.(error); ok && link.IsTLSAlert(err) {
			l.alert = err
		}
	}
}

// ping checks that the primary answers, and reads its packet limit, which a restart may have changed.
func (s *Store) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, store.PingTimeout)
	defer cancel()
	var maxPacket int64
	if err := s.primary.QueryRowContext(ctx, "SELECT @@GLOBAL.max_allowed_packet").Scan(&maxPacket); err != nil {
		return s.primary.unusable(err)
	}
	s.maxPacket.Store(maxPacket)
	return nil
}
