package testbed

import (
	"slices"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/testbed/control"
)

const (
	// helloTimeout is how long a member has to say what it is, before it counts as down.
	helloTimeout = time.Second
	// stepDownSeconds is how long a member that stepped down stays out of elections.
	stepDownSeconds = 5
)

// memberFlags keep a member small, and let it stop without first waiting 15 s for its clients to leave.
var memberFlags = []string{
	"--wiredTigerCacheSizeGB", "0.25",
	"--oplogSize", "256",
	"--setParameter", "shutdownTimeoutMillisForSignaledShutdown=100",
	"--setParameter", "diagnosticDataCollectionEnabled=false",
}

// Member is one mongod of a replica set. It has fail points.
type Member struct {
	*Server
	address string
	client  *mongo.Client
}

// hello is what a member says of itself. It is zero for one that does not answer.
type hello struct {
	Primary   bool `bson:"isWritablePrimary"`
	Secondary bool `bson:"secondary"`
	// ElectionID rises with each election. Only a primary has one.
	ElectionID bson.ObjectID `bson:"electionId"`
}

// startMembers starts a mongod for each list of flags, all at once.
func startMembers(t testing.TB, flagLists ...[]string) []*Member {
	t.Helper()
	servers := make([]*Server, len(flagLists))
	uris := make([]string, len(flagLists))
	var starts errgroup.Group
	for i, flags := range flagLists {
		starts.Go(func() error {
			server, variables, err := tryStartPrivate(t, mongoDBKind, slices.Concat(memberFlags, flags)...)
			servers[i] = server
			uris[i] = variables[control.MongoDBURI]
			return err
		})
	}
	if err := starts.Wait(); err != nil {
		t.Fatalf("testbed: start a member of a MongoDB cluster: %v", err)
	}

	var members []*Member
	for i, uri := range uris {
		members = append(members, &Member{
			Server:  servers[i],
			address: parseURL(t, "the MongoDB URI", uri).Host,
			client:  connectMongoDB(t, options.Client().ApplyURI(uri).SetDirect(true)),
		})
	}
	return members
}

// Address returns the member's host and port.
func (m *Member) Address() string { return m.address }

// Client returns a direct connection to this member, whatever its state. It is closed after the test.
func (m *Member) Client() *mongo.Client { return m.client }

// StepDown makes this member, the primary, a secondary. It does not wait long for another member to
// catch up, so writes that no other member has may be rolled back.
func (m *Member) StepDown() {
	m.t.Helper()
	m.command(bson.D{
		{Key: "replSetStepDown", Value: stepDownSeconds},
		{Key: "secondaryCatchUpPeriodSecs", Value: 1},
		{Key: "force", Value: true},
	})
}

// command runs a command in the admin database, and fails the test on an error.
func (m *Member) command(command bson.D) {
	m.t.Helper()
	if _, err := runAdminCommand(m.client, waitTimeout, command); err != nil {
		m.t.Fatalf("testbed: %s on %s: %v", command[0].Key, m.address, err)
	}
}

func (m *Member) hello() hello {
	reply, err := runAdminCommand(m.client, helloTimeout, bson.D{{Key: "hello", Value: 1}})
	if err != nil {
		return hello{}
	}
	var state hello
	if err := bson.Unmarshal(reply, &state); err != nil {
		m.t.Errorf("testbed: read the state of %s: %v", m.address, err)
	}
	return state
}
