package rig

import (
	"context"
	"database/sql"
	"testing"

	"github.com/go-sql-driver/mysql"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/config"
)

// SQL connects directly to the nodes' MariaDB database, until the test ends.
func SQL(t testing.TB, settings config.Rel) *sql.DB {
	t.Helper()
	dsn, err := mysql.ParseDSN(settings.DSN.Reveal())
	Must(t, err)
	dsn.Logger = &mysql.NopLogger{}
	connector, err := mysql.NewConnector(dsn)
	Must(t, err)
	db := sql.OpenDB(connector)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// Lock holds the rows that a SELECT finds, until release is called or the test ends.
func Lock(t testing.TB, db *sql.DB, query string, arguments ...any) (release func()) {
	t.Helper()
	tx, err := db.BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	Must(t, err)
	_, err = tx.Exec(query+" FOR UPDATE", arguments...)
	Must(t, err)
	// The error is ignored: a rollback fails only if the connection is gone, which frees the locks too.
	return func() { _ = tx.Rollback() }
}

// Mongo connects directly to the nodes' MongoDB database, until the test ends.
func Mongo(t testing.TB, settings config.Rec) *mongo.Database {
	t.Helper()
	client, err := mongo.Connect(options.Client().ApplyURI(settings.URI.Reveal()))
	Must(t, err)
	t.Cleanup(func() { _ = client.Disconnect(context.Background()) })
	return client.Database(settings.Database)
}

// Documents returns all of a collection.
func Documents[T any](t testing.TB, collection *mongo.Collection) (documents []T) {
	t.Helper()
	cursor, err := collection.Find(t.Context(), bson.D{})
	Must(t, err)
	Must(t, cursor.All(t.Context(), &documents))
	return documents
}

// Column returns the values of a query that selects one column.
func Column[T any](t testing.TB, db *sql.DB, query string) (values []T) {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), query)
	Must(t, err)
	defer rows.Close()
	for rows.Next() {
		var value T
		Must(t, rows.Scan(&value))
		values = append(values, value)
	}
	Must(t, rows.Err())
	return values
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
