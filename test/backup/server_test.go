//go:build mongod

package backup

import (
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

// server is a private mongod that demands logins. All its users have the same password.
type server struct {
	t    *testing.T
	host string
	// admin is the admin database. It is logged in once there is a root.
	admin *mongo.Database
}

func startServer(t *testing.T, flags ...string) *server {
	uri, _, _ := testbed.PrivateMongoDB(t, flags...)
	address, err := url.Parse(uri)
	rig.Must(t, err)
	anonymous := config.Rec{URI: config.Secret(uri + "?directConnection=true"), Database: "admin"}
	return &server{t: t, host: address.Host, admin: rig.Mongo(t, anonymous)}
}

// startReplicaSet returns a set of one member, which is enough for an oplog, with a root.
func startReplicaSet(t *testing.T) *server {
	keyFile := filepath.Join(t.TempDir(), "key")
	rig.Must(t, os.WriteFile(keyFile, []byte("testOnlyKey"), 0o600))
	s := startServer(t, "--replSet", "beds", "--keyFile", keyFile)
	s.command(bson.D{{Key: "replSetInitiate", Value: bson.M{"_id": "beds", "members": bson.A{bson.M{"_id": 0, "host": s.host}}}}})
	testbed.Eventually(t, "a primary", func() bool {
		return s.command(bson.D{{Key: "hello", Value: 1}}).Lookup("isWritablePrimary").Boolean()
	})
	s.createRoot()
	return s
}

func (s *server) uri(user string) string {
	return "mongodb://" + user + ":" + password + "@" + s.host + "/?authSource=admin"
}

// createRoot needs no login, because a server with no user lets a local client make the first.
func (s *server) createRoot() {
	s.createUser("root", "root")
	s.admin = rig.Mongo(s.t, config.Rec{URI: config.Secret(s.uri("root")), Database: "admin"})
}

func (s *server) createUser(name, role string) {
	s.command(bson.D{{Key: "createUser", Value: name}, {Key: "pwd", Value: password}, {Key: "roles", Value: bson.A{role}}})
}

// delayDumpOfReceipts makes mongodump read the receipts later than the records, as it would in a large database.
func (s *server) delayDumpOfReceipts() {
	s.command(bson.D{
		{Key: "configureFailPoint", Value: "failCommand"},
		{Key: "mode", Value: "alwaysOn"},
		{Key: "data", Value: bson.M{
			"appName":         "mongodump",
			"namespace":       database + ".beds_receipts",
			"failCommands":    bson.A{"find"},
			"blockConnection": true,
			"blockTimeMS":     2000,
		}},
	})
}

func (s *server) command(command bson.D) bson.Raw {
	s.t.Helper()
	reply, err := s.admin.RunCommand(s.t.Context(), command).Raw()
	rig.Must(s.t, err)
	return reply
}
