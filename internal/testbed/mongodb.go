package testbed

import (
	"context"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/testbed/control"
)

// IsFerretDB reports whether the server behind MongoDB is FerretDB. It asks the server.
func IsFerretDB(t testing.TB) bool {
	t.Helper()
	client := connectMongoDB(t, options.Client().ApplyURI(sharedMongoDB.get(t)[control.MongoDBURI]))
	info, err := runAdminCommand(client, waitTimeout, bson.D{{Key: "buildInfo", Value: 1}})
	if err != nil {
		t.Fatalf("testbed: ask MongoDB for its build: %v", err)
	}
	return strings.Contains(strings.ToLower(info.String()), "ferretdb")
}

// connectMongoDB returns a client that is closed after the test.
func connectMongoDB(t testing.TB, settings *options.ClientOptions) *mongo.Client {
	t.Helper()
	client, err := mongo.Connect(settings)
	if err != nil {
		t.Fatalf("testbed: connect to MongoDB: %v", err)
	}
	t.Cleanup(func() {
		// Disconnect tells the server to end its sessions, which a dead or frozen one never answers.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = client.Disconnect(ctx)
	})
	return client
}

func runAdminCommand(client *mongo.Client, timeout time.Duration, command bson.D) (bson.Raw, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return client.Database("admin").RunCommand(ctx, command).Raw()
}
