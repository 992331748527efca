// Package mongodb is how BEDS talks to MongoDB: the connection, its consistency rules, the kinds of
// error, and typed collections. It knows nothing of templates or records; package rec has those.
package mongodb

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
)

const (
	// CommandTimeout bounds one command or search. It is how a dead connection is noticed.
	CommandTimeout = time.Minute
	// selectTimeout is how long a command waits for a usable server. It is short because an outage
	// only pauses the pool, which costs nothing.
	selectTimeout = 3 * time.Second
	closeTimeout  = time.Second
)

// Database is one MongoDB database. It is safe for concurrent use.
type Database struct {
	settings config.Rec
	// extra holds the TLS settings and the caller's options. They override the URI.
	extra []*options.ClientOptions

	connecting sync.Mutex
	connection atomic.Pointer[connection]

	// typed has the name of each collection that [NewCollection] has returned.
	typed sync.Map

	clock causalClock
	// elections counts the primaries that the driver has met.
	elections atomic.Uint64
	primary   atomic.Pointer[primary]
}

// connection is the driver's client, which dials in the background.
type connection struct {
	db *mongo.Database
	// replicaReads is the read preference of a search that may be served by a secondary.
	replicaReads *readpref.ReadPref
}

// Open returns the database that the settings name. It waits for neither the server nor DNS.
// Tests pass extra options to watch the commands.
func Open(settings config.Rec, extra ...*options.ClientOptions) (*Database, error) {
	tls, err := settings.TLS.Client()
	if err != nil {
		return nil, err
	}
	d := &Database{settings: settings, extra: extra}
	if tls != nil {
		d.extra = append(d.extra, options.Client().SetTLSConfig(tls))
	}
	if usesSRV(settings.URI) {
		// Parsing this URI asks DNS. That is left to the first command, so that a DNS fault is an outage.
		return d, nil
	}
	if _, err := d.connect(); err != nil {
		return nil, err
	}
	return d, nil
}

// errBadURI marks a URI that the driver refuses.
var errBadURI = errors.New("the MongoDB URI cannot be used")

// connect makes the driver's client, once.
func (d *Database) connect() (*connection, error) {
	if made := d.connection.Load(); made != nil {
		return made, nil
	}
	// DNS is asked outside the lock, so that callers do not queue behind a slow server.
	if usesSRV(d.settings.URI) {
		if err := checkDNS(d.settings.URI); err != nil {
			return nil, err
		}
	}
	fromURI := options.Client().
		SetServerSelectionTimeout(selectTimeout).
		SetConnectTimeout(store.PingTimeout).
		SetAppName("beds").
		ApplyURI(d.settings.URI.Reveal())

	d.connecting.Lock()
	defer d.connecting.Unlock()
	if made := d.connection.Load(); made != nil {
		return made, nil
	}
	all := append([]*options.ClientOptions{fromURI, d.guarantees()}, d.extra...)
	client, err := mongo.Connect(all...)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadURI, err)
	}
	made := &connection{db: client.Database(d.settings.Database), replicaReads: replicaPreference(fromURI.ReadPreference)}
	d.connection.Store(made)
	return made, nil
}

// guarantees returns the options that BEDS sets whatever the URI says. Messages are acked on the
// strength of these writes and reads, so neither may involve anything that a failover can roll back.
func (d *Database) guarantees() *options.ClientOptions {
	return options.Client().
		SetWriteConcern(&writeconcern.WriteConcern{W: writeconcern.WCMajority, Journal: new(true)}).
		SetReadConcern(readconcern.Majority()).
		SetReadPreference(readpref.Primary()).
		SetServerMonitor(d.electionMonitor())
}

// replicaPreference prefers a secondary, and keeps the tags and the staleness limit of the URI.
func replicaPreference(fromURI *readpref.ReadPref) *readpref.ReadPref {
	if fromURI == nil {
		return readpref.SecondaryPreferred()
	}
	kept := []readpref.Option{readpref.WithTagSets(fromURI.TagSets()...)}
	if staleness, set := fromURI.MaxStaleness(); set {
		kept = append(kept, readpref.WithMaxStaleness(staleness))
	}
	return readpref.SecondaryPreferred(kept...)
}

// Close ends the connections.
func (d *Database) Close() {
	made := d.connection.Load()
	if made == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = made.db.Client().Disconnect(ctx) // The process has no further use for the server.
}

// Name returns the database's name.
func (d *Database) Name() string { return d.settings.Database }

// String names the server for messages. It holds no credentials.
func (d *Database) String() string { return "MongoDB at " + d.settings.URI.Hosts() }

// Driver returns the driver's handle, for commands that are not about one collection.
func (d *Database) Driver() (*mongo.Database, error) {
	made, err := d.connect()
	if err != nil {
		return nil, err
	}
	return made.db, nil
}

// Ping returns nil if the primary answers. Its error is [store.ErrUnreachable] or [store.ErrSetup].
func (d *Database) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, store.PingTimeout)
	defer cancel()
	db, err := d.Driver()
	if err == nil {
		err = db.RunCommand(ctx, Doc("ping", 1)).Err()
	}
	if err != nil {
		return d.Unusable(err)
	}
	return nil
}

// Describe returns the specification of a collection or view, or nil if the database has none of that name.
func (d *Database) Describe(ctx context.Context, name string) (*mongo.CollectionSpecification, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	db, err := d.Driver()
	if err != nil {
		return nil, err
	}
	found, err := db.ListCollectionSpecifications(ctx, Doc("name", name))
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// TypedCollections returns the collections that the process keeps for itself in this database.
func (d *Database) TypedCollections() []RawCollection {
	var collections []RawCollection
	for name := range d.typed.Range {
		collections = append(collections, d.Raw(name.(string)))
	}
	return collections
}

// Doc returns a document with one field.
func Doc(name string, value any) bson.D { return bson.D{{Key: name, Value: value}} }
