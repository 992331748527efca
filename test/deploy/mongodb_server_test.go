//go:build mongod

package deploy_test

import (
	"net/url"
	"os"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

// guardedMongoDB is a mongod under --auth, with the users that create-env.sh gives env prod.
type guardedMongoDB struct {
	host string
	// secrets are the variables that hold the users' passwords.
	secrets []string
}

// scriptUser is what standin/mongosh.js keeps of a call of createUser.
type scriptUser struct {
	Password string
	Roles    bson.A
}

func startGuardedMongoDB(t *testing.T) guardedMongoDB {
	uri, _, _ := testbed.PrivateMongoDB(t, "--auth")
	address, err := url.Parse(uri)
	must(t, err)
	secrets, _ := newSecrets(t, "prod")
	server := guardedMongoDB{host: address.Host, secrets: secrets}

	// A server with no user lets a local client make the first.
	anonymous := rig.Mongo(t, config.Rec{URI: config.Secret(uri), Database: "admin"})
	createUser(t, anonymous, "root", scriptUser{Password: "test-root-password", Roles: bson.A{"root"}})
	admin := rig.Mongo(t, config.Rec{URI: config.Secret("mongodb://root:test-root-password@" + server.host), Database: "admin"})

	script := shell{dir: root}.with(secrets...).run(t, "deploy/create-env.sh", "--print", "mongodb", "prod")
	for fullName, user := range usersOfScript(t, admin, script) {
		database, name, _ := strings.Cut(fullName, ".")
		createUser(t, admin.Client().Database(database), name, user)
	}
	return server
}

// usersOfScript returns the users that a mongosh script makes, by "database.name". mongosh is not
// among the tests' tools, so the script runs in mongod's own JavaScript engine, on standin/mongosh.js.
func usersOfScript(t *testing.T, admin *mongo.Database, script string) map[string]scriptUser {
	standIn, err := os.ReadFile("standin/mongosh.js")
	must(t, err)
	function := bson.M{"lang": "js", "args": bson.A{}, "body": "function () {\n" + string(standIn) + script + "\nreturn users;\n}"}
	cursor, err := admin.Aggregate(t.Context(), bson.A{
		bson.M{"$documents": bson.A{bson.M{}}},
		bson.M{"$project": bson.M{"users": bson.M{"$function": function}}},
	})
	must(t, err)
	var results []struct{ Users map[string]scriptUser }
	must(t, cursor.All(t.Context(), &results))
	return results[0].Users
}

func createUser(t *testing.T, database *mongo.Database, name string, user scriptUser) {
	command := bson.D{{Key: "createUser", Value: name}, {Key: "pwd", Value: user.Password}, {Key: "roles", Value: user.Roles}}
	must(t, database.RunCommand(t.Context(), command).Err())
}

// account returns the settings that docker-compose.yml gives a service, pointed at this server.
func (g guardedMongoDB) account(t *testing.T, service string, pick func(*config.Config) config.Rec) config.Rec {
	settings := pick(settingsOf(t, load(t, g.secrets).Services[service]))
	uri, err := url.Parse(settings.URI.Reveal())
	must(t, err)
	uri.Host = g.host
	settings.URI = config.Secret(uri.String())
	return settings
}
