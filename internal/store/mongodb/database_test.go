package mongodb

import (
	"context"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/event"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/dns"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/testbed"
	bedsevent "github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func open(t *testing.T, uri, database string, extra ...*options.ClientOptions) *Database {
	t.Helper()
	d, err := Open(config.Rec{URI: config.Secret(uri), Database: database}, extra...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Close)
	return d
}

// watching returns the options that pass each command to started before it is sent.
func watching(started func(*event.CommandStartedEvent)) *options.ClientOptions {
	return options.Client().SetMonitor(&event.CommandMonitor{
		Started: func(_ context.Context, command *event.CommandStartedEvent) { started(command) },
	})
}

func encode(t *testing.T, document bson.D) bson.Raw {
	t.Helper()
	raw, err := bson.Marshal(document)
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func TestOpen(t *testing.T) {
	t.Run("refuses a URI with a bad option at once", func(t *testing.T) {
		_, err := Open(config.Rec{URI: "mongodb://127.0.0.1:1/?maxPoolSize=many", Database: "d"})
		if err == nil || !strings.Contains(err.Error(), "invalid option") {
			t.Fatalf("got %v, want an error about an option", err)
		}
	})

	t.Run("takes a DNS fault for an outage, and serves once it ends", func(t *testing.T) {
		uri, database := testbed.MongoDB(t)
		server, err := url.Parse(uri)
		if err != nil {
			t.Fatal(err)
		}
		port, _ := strconv.Atoi(server.Port())
		var dnsWorks atomic.Bool
		system := dns.DefaultResolver
		t.Cleanup(func() { dns.DefaultResolver = system })
		dns.DefaultResolver = &dns.Resolver{
			LookupTXT: func(string) ([]string, error) { return nil, nil },
			LookupSRV: func(_, _, name string) (string, []*net.SRV, error) {
				if !dnsWorks.Load() {
					return "", nil, &net.DNSError{Err: "server misbehaving", Name: name, IsTemporary: true}
				}
				return "", []*net.SRV{{Target: "127.0.0.1", Port: uint16(port)}}, nil
			},
		}

		// The driver wants the name and its target to share a domain, which here is "0.0.1".
		seed := url.URL{Scheme: "mongodb+srv", User: server.User, Host: "db.0.0.1", Path: "/", RawQuery: "tls=false"}
		d := open(t, seed.String(), database)
		if err := d.Ping(t.Context()); !errors.Is(err, store.ErrUnreachable) || !strings.Contains(err.Error(), "server misbehaving") {
			t.Fatalf("a ping got %v, want an outage that names the DNS fault", err)
		}
		things := NewCollection[bson.M](d, "things")
		if _, err := things.Insert(t.Context(), bson.M{"_id": 1}); !errors.Is(err, store.ErrUnreachable) {
			t.Fatalf("an insert got %v, want an outage", err)
		}

		dnsWorks.Store(true)
		if _, err := things.Insert(t.Context(), bson.M{"_id": 1}); err != nil {
			t.Fatalf("once DNS works: %v", err)
		}
	})
}

func TestReplicaPreference(t *testing.T) {
	fromURI := options.Client().ApplyURI("mongodb://127.0.0.1/?readPreference=nearest&readPreferenceTags=dc:east&readPreferenceTags=&maxStalenessSeconds=120")
	got := replicaPreference(fromURI.ReadPreference).String()
	if want := "secondaryPreferred(maxStaleness=2m0s tagSet=dc=east tagSet=)"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFeatures(t *testing.T) {
	uri, database := testbed.MongoDB(t)
	features, err := open(t, uri, database).Features(t.Context())
	if err != nil || features.FerretDB != testbed.IsFerretDB(t) {
		t.Errorf("got %+v, %v", features, err)
	}
}

func TestSweep(t *testing.T) {
	uri, database := testbed.MongoDB(t)
	var deletes atomic.Int32
	things := open(t, uri, database, watching(func(command *event.CommandStartedEvent) {
		if command.CommandName == "delete" {
			deletes.Add(1)
		}
	})).Raw("things")
	const old, kept = 2*sweepBatch + 1, 10
	var documents []bson.Raw
	for n := range old + kept {
		documents = append(documents, encode(t, Doc("n", n)))
	}
	if _, err := things.Insert(t.Context(), documents...); err != nil {
		t.Fatal(err)
	}

	swept, err := things.Sweep(t.Context(), Doc("n", Doc("$lt", old)))
	if err != nil || swept != old {
		t.Errorf("swept %d (%v), want %d", swept, err, old)
	}
	if left, err := things.Count(t.Context(), bson.D{}, nil); err != nil || left != kept {
		t.Errorf("%d are left (%v), want %d", left, err, kept)
	}
	wantDeletes := int32(3)
	if testbed.IsFerretDB(t) {
		wantDeletes = 1
	}
	if deletes.Load() != wantDeletes {
		t.Errorf("it took %d commands, want %d", deletes.Load(), wantDeletes)
	}
}

func TestElectionMonitor(t *testing.T) {
	first, second := bson.ObjectID{11: 1}, bson.ObjectID{11: 2}
	for name, c := range map[string]struct {
		before, after event.ServerDescription
		want          uint64
	}{
		"a primary is elected again":  {event.ServerDescription{ElectionID: first}, event.ServerDescription{ElectionID: second}, 1},
		"a primary reports again":     {event.ServerDescription{ElectionID: first}, event.ServerDescription{ElectionID: first}, 0},
		"a member restarts by itself": {event.ServerDescription{Kind: "Unknown"}, event.ServerDescription{Kind: "Standalone"}, 1},
		"a standalone server reports": {event.ServerDescription{Kind: "Standalone"}, event.ServerDescription{Kind: "Standalone"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			var d Database
			d.electionMonitor().ServerDescriptionChanged(&event.ServerDescriptionChangedEvent{PreviousDescription: c.before, NewDescription: c.after})
			if got := d.elections.Load(); got != c.want {
				t.Errorf("counted %d, want %d", got, c.want)
			}
		})
	}
}

func TestClassify(t *testing.T) {
	uri, database := testbed.MongoDB(t)
	d := open(t, uri, database)
	isRefusal := func(err error) bool {
		_, refused := errors.AsType[*bedsevent.Error](err)
		return refused
	}
	illegalCommand := mongo.CommandError{Code: 20, Name: "IllegalOperation"}
	if isRefusal(d.Classify(t.Context(), illegalCommand)) {
		t.Error("a write is refused for good because a command failed")
	}
	if !isRefusal(d.ClassifySearch(t.Context(), illegalCommand)) {
		t.Error("a search that the server refuses is retried")
	}
	if !isRefusal(d.Classify(t.Context(), mongo.WriteError{Code: 121})) {
		t.Error("a document that a validator refuses is retried")
	}
}
