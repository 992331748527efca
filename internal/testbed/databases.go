package testbed

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/go-sql-driver/mysql"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/testbed/control"
)

// MariaDB returns the go-sql-driver DSN of a fresh database, which is dropped after the test.
func MariaDB(t testing.TB) string {
	t.Helper()
	server := sharedMariaDB.get(t)[control.MariaDBDSN]
	dsn, name := createDatabase(t, server)
	t.Cleanup(func() {
		if err := execute(server, "DROP DATABASE IF EXISTS "+name); err != nil {
			t.Errorf("testbed: drop the database (is a transaction still open?): %v", err)
		}
	})
	return dsn
}

// MongoDB returns a server and a fresh database on it, which is dropped after the test.
func MongoDB(t testing.TB) (uri, database string) {
	t.Helper()
	uri = sharedMongoDB.get(t)[control.MongoDBURI]
	database = freshName()
	t.Cleanup(func() {
		if err := dropMongoDB(uri, database); err != nil {
			t.Errorf("testbed: drop the database: %v", err)
		}
	})
	return uri, database
}

func createDatabase(t testing.TB, server string) (dsn, name string) {
	t.Helper()
	config := parseDSN(t, server)
	config.DBName = freshName()
	if err := execute(server, "CREATE DATABASE "+config.DBName); err != nil {
		t.Fatalf("testbed: make a database: %v", err)
	}
	return config.FormatDSN(), config.DBName
}

func parseDSN(t testing.TB, dsn string) *mysql.Config {
	t.Helper()
	config, err := mysql.ParseDSN(dsn)
	if err != nil {
		t.Fatalf("testbed: MariaDB DSN: %v", err)
	}
	return config
}

func execute(dsn, statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, statement)
	return errors.Join(err, db.Close())
}

func dropMongoDB(uri, database string) error {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	client, err := mongo.Connect(options.Client().ApplyURI(uri))
	if err != nil {
		return err
	}
	return errors.Join(client.Database(database).Drop(ctx), client.Disconnect(ctx))
}
