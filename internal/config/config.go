// Package config loads a node's settings: defaults, then beds.toml, then the
// environment's overlay, then BEDS_SECTION__KEY variables.
package config

import (
	"io/fs"
	"os"

	"github.com/beds-go/beds/configs"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/internal/route"
)

// Config is every setting of every node. Load checks each value's form; what a
// role cannot do without is checked by that role's Check method.
type Config struct {
	ID        ID                `toml:"id"`
	Broker    Broker            `toml:"broker"`
	Rec       Rec               `toml:"rec"`
	Rel       Rel               `toml:"rel"`
	Templates Templates         `toml:"templates"`
	Log       Log               `toml:"log"`
	AppServer AppServer         `toml:"appserver"`
	Admin     Admin             `toml:"admin"`
	Segundo   Segundo           `toml:"segundo"`
	Tercero   Tercero           `toml:"tercero"`
	Tenants   map[string]Tenant `toml:"tenants"`

	Routes  []route.Definition `toml:"routes"`
	Remotes map[string]Remote  `toml:"remotes"`

	// Sources names the files and variables that were read, in order.
	Sources []string `toml:"-" json:"-"`

	// env is the environment that was asked for, whatever id.env_name says.
	env string
	// origins holds, by dotted key, the place that last set it, and never its value.
	origins map[string]*tomlfile.Node
}

// ID names the installation and the node.
type ID struct {
	EnvName string `toml:"env_name"`
	WBID    string `toml:"wbid"`
	Node    string `toml:"node"`
}

// Broker says how to connect to RabbitMQ, and how to declare its queues.
type Broker struct {
	URL             Secret     `toml:"url"`
	URLs            []Secret   `toml:"urls"`
	QueueTag        string     `toml:"queue_tag"`
	QueueType       string     `toml:"queue_type"`
	MaxPriority     int        `toml:"max_priority"`
	ExchangePrefix  string     `toml:"exchange_prefix"`
	RetryDelays     []Duration `toml:"retry_delays"`
	MaxQueueBytes   Bytes      `toml:"max_queue_bytes"`
	LogQueueBytes   Bytes      `toml:"log_queue_bytes"`
	SideQueueBytes  Bytes      `toml:"side_queue_bytes"`
	Prefetch        int        `toml:"prefetch"`
	Heartbeat       Duration   `toml:"heartbeat"`
	DialTimeout     Duration   `toml:"dial_timeout"`
	ConfirmTimeout  Duration   `toml:"confirm_timeout"`
	Channels        int        `toml:"channels"`
	PublishAttempts int        `toml:"publish_attempts"`
	FirstPause      Duration   `toml:"first_pause"`
	MaxPause        Duration   `toml:"max_pause"`
	TLS             TLS        `toml:"tls"`
}

// Addresses returns the URLs to dial, passwords included.
func (b Broker) Addresses() []string {
	if b.URL != "" {
		return []string{b.URL.Reveal()}
	}
	var addresses []string
	for _, url := range b.URLs {
		addresses = append(addresses, url.Reveal())
	}
	return addresses
}

// Rec is a MongoDB database. It is unset when URI is empty.
type Rec struct {
	URI      Secret `toml:"uri"`
	Database string `toml:"database"`
	TLS      TLS    `toml:"tls"`
}

// Rel is a MariaDB database. It is unset when DSN is empty.
type Rel struct {
	DSN            Secret   `toml:"dsn"`
	ReplicaDSN     Secret   `toml:"replica_dsn"`
	MaxConnections int      `toml:"max_connections"`
	LockWait       Duration `toml:"lock_wait"`
	TLS            TLS      `toml:"tls"`
}

// Templates says where the templates are.
type Templates struct {
	Dir string `toml:"dir" config:"path"`
}

// FS returns the templates folder, or the built-in examples when Dir is empty.
func (t Templates) FS() fs.FS {
	if t.Dir != "" {
		return os.DirFS(t.Dir)
	}
	examples, _ := fs.Sub(configs.FS, "templates") // Fails only for a malformed name.
	return examples
}

// Log is how a node writes and ships its own logs.
type Log struct {
	Level        string `toml:"level"`
	Format       string `toml:"format"`
	Ship         bool   `toml:"ship"`
	SpoolDir     string `toml:"spool_dir" config:"path"`
	SpoolBytes   Bytes  `toml:"spool_bytes"`
	BufferEvents int    `toml:"buffer_events"`
}

// AppServer is the node that serves records. An empty address turns a listener off.
type AppServer struct {
	Listen         string            `toml:"listen"`
	OpsListen      string            `toml:"ops_listen"`
	DedupWindow    Duration          `toml:"dedup_window"`
	RequestTimeout Duration          `toml:"request_timeout"`
	DrainTimeout   Duration          `toml:"drain_timeout"`
	Stores         []string          `toml:"stores"`
	Tenants        []string          `toml:"tenants"`
	TrustedProxies []string          `toml:"trusted_proxies"`
	AllowedOrigins []string          `toml:"allowed_origins"`
	RateLimits     RateLimits        `toml:"rate_limits"`
	Pools          AppServerPools    `toml:"pools"`
	Keys           map[string]APIKey `toml:"keys"`
	TLS            ServerTLS         `toml:"tls"`
}

// AppServerPools gives each pool its number of workers; 0 is off.
type AppServerPools struct {
	RBroker int `toml:"rBroker"`
	WBroker int `toml:"wBroker"`
	MBroker int `toml:"mBroker"`
}

// APIKey admits an HTTP caller to some templates and operations.
type APIKey struct {
	Key        Secret   `toml:"key"`
	Templates  Scope    `toml:"templates"`
	Operations Scope    `toml:"operations"`
	Roles      []string `toml:"roles"`
	// Tenant, if set, limits the key to that tenant. RateLimit, if not 0, replaces rate_limits.key.
	Tenant    string `toml:"tenant"`
	RateLimit int    `toml:"rate_limit"`
}

// RateLimits are the requests a second that one gateway takes from one caller; 0 is no limit.
type RateLimits struct {
	Key       int `toml:"key"`
	User      int `toml:"user"`
	Anonymous int `toml:"anonymous"`
}

// Admin is the node that keeps the logs.
type Admin struct {
	Listen       string   `toml:"listen"`
	OpsListen    string   `toml:"ops_listen"`
	DrainTimeout Duration `toml:"drain_timeout"`
	LogRetention Duration `toml:"log_retention"`
	LogMaxEvents int      `toml:"log_max_events"`

	CollectDeadLetters  bool     `toml:"collect_dead_letters"`
	DeadLetterRetention Duration `toml:"dead_letter_retention"`
	// AuditRetention is off at 0.
	AuditRetention Duration `toml:"audit_retention"`

	Keys           map[string]OperatorKey `toml:"keys"`
	TrustedProxies []string               `toml:"trusted_proxies"`

	Syslog Syslog     `toml:"syslog"`
	Series Series     `toml:"series"`
	Rec    Rec        `toml:"rec"`
	Pools  AdminPools `toml:"pools"`
	TLS    ServerTLS  `toml:"tls"`
}

// AdminPools gives each pool its number of workers; 0 is off.
type AdminPools struct {
	AdminLogsBroker   int `toml:"adminLogsBroker"`
	AdminSyslogBroker int `toml:"adminSyslogBroker"`
	AdminGraphBroker  int `toml:"adminGraphBroker"`
	AdminBrokerOut    int `toml:"adminBrokerOut"`
}

// Serves reports whether appServer serves a store, "rec" or "rel": it must be
// both listed in appserver.stores and set up.
func (c *Config) Serves(store string) bool { return c.ServesTenant("", store) }
