package testbed_test

import (
	"context"
	"database/sql"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openChannel(t *testing.T, url string) (*amqp.Connection, *amqp.Channel) {
	t.Helper()
	connection, err := amqp.Dial(url)
	check(t, err)
	t.Cleanup(func() { _ = connection.Close() })
	channel, err := connection.Channel()
	check(t, err)
	return connection, channel
}

func openMariaDB(t *testing.T, dsn string) *sql.DB {
	t.Helper()
	db, err := sql.Open("mysql", dsn)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func openNotes(t *testing.T, uri, database string) *mongo.Collection {
	t.Helper()
	client, err := mongo.Connect(options.Client().ApplyURI(uri))
	check(t, err)
	t.Cleanup(func() { _ = client.Disconnect(context.Background()) })
	return client.Database(database).Collection("notes")
}

func TestAMQP_VhostIsPrivateAndDeleted(t *testing.T) {
	t.Parallel()
	var url string
	t.Run("owner", func(t *testing.T) {
		url = testbed.AMQP(t)
		proxied, proxy := testbed.ProxyAMQP(t, url)
		connection, channel := openChannel(t, proxied)
		_, err := channel.QueueDeclare("orders", true, false, false, false, nil)
		check(t, err)

		_, other := openChannel(t, testbed.AMQP(t))
		if _, err := other.QueueDeclarePassive("orders", true, false, false, false, nil); err == nil {
			t.Error("another vhost sees the queue")
		}
		proxy.Cut()
		testbed.Eventually(t, "the cut to close the connection", connection.IsClosed)
	})
	if connection, err := amqp.Dial(url); err == nil {
		_ = connection.Close()
		t.Error("the vhost outlived its test")
	}
}

func TestMariaDB_DatabaseIsPrivateAndDropped(t *testing.T) {
	t.Parallel()
	var dsn string
	t.Run("owner", func(t *testing.T) {
		dsn = testbed.MariaDB(t)
		proxied, proxy := testbed.ProxyMariaDB(t, dsn)
		db := openMariaDB(t, proxied)
		for _, each := range []*sql.DB{db, openMariaDB(t, testbed.MariaDB(t))} {
			_, err := each.ExecContext(t.Context(), "CREATE TABLE orders (id INT)")
			check(t, err)
		}
		proxy.Cut()
		if db.PingContext(t.Context()) == nil {
			t.Error("the database answers through a cut proxy")
		}
	})
	if openMariaDB(t, dsn).PingContext(t.Context()) == nil {
		t.Error("the database outlived its test")
	}
}

func TestMongoDB_DatabaseIsDropped(t *testing.T) {
	t.Parallel()
	var uri, database string
	t.Run("owner", func(t *testing.T) {
		uri, database = testbed.MongoDB(t)
		proxied, _ := testbed.ProxyMongoDB(t, uri)
		_, err := openNotes(t, proxied, database).InsertOne(t.Context(), bson.M{"_id": "a"})
		check(t, err)
	})
	count, err := openNotes(t, uri, database).CountDocuments(t.Context(), bson.M{})
	if err != nil || count != 0 {
		t.Errorf("after its test the database has %d documents, error %v", count, err)
	}
}

func TestPrivateRabbitMQ_BlocksUnderAlarmAndSurvivesACrash(t *testing.T) {
	t.Parallel()
	url, broker := testbed.PrivateRabbitMQ(t)
	connection, channel := openChannel(t, url)
	_, err := channel.QueueDeclare("orders", true, false, false, false, amqp.Table{"x-queue-type": "quorum"})
	check(t, err)
	check(t, channel.Confirm(false))
	blocked := connection.NotifyBlocked(make(chan amqp.Blocking, 4))

	broker.RaiseMemoryAlarm()
	confirmation, err := channel.PublishWithDeferredConfirm("", "orders", true, false, amqp.Publishing{DeliveryMode: amqp.Persistent})
	check(t, err)
	testbed.Eventually(t, "the connection to be blocked", func() bool { return len(blocked) > 0 })
	broker.ClearMemoryAlarm()
	testbed.Eventually(t, "the confirm", confirmation.Acked)

	broker.Kill()
	testbed.Eventually(t, "the crash to close the connection", connection.IsClosed)
	broker.Start()
	_, channel = openChannel(t, url)
	testbed.Eventually(t, "the confirmed message", func() bool {
		_, found, err := channel.Get("orders", true)
		check(t, err)
		return found
	})
}

func TestPrivateMariaDB_SurvivesACrash(t *testing.T) {
	t.Parallel()
	dsn, server := testbed.PrivateMariaDB(t)
	db := openMariaDB(t, dsn)
	_, err := db.ExecContext(t.Context(), "CREATE TABLE orders AS SELECT 7 AS id")
	check(t, err)

	server.Kill()
	if db.PingContext(t.Context()) == nil {
		t.Error("a killed server answers")
	}
	server.Start()
	var id int
	if err := db.QueryRowContext(t.Context(), "SELECT id FROM orders").Scan(&id); err != nil || id != 7 {
		t.Errorf("after the crash: id %d, error %v", id, err)
	}
}

func TestPrivateMongoDB_SurvivesARestart(t *testing.T) {
	t.Parallel()
	uri, database, server := testbed.PrivateMongoDB(t)
	_, err := openNotes(t, uri, database).InsertOne(t.Context(), bson.M{"_id": "a"})
	check(t, err)

	server.Stop()
	server.Start()
	check(t, openNotes(t, uri, database).FindOne(t.Context(), bson.M{"_id": "a"}).Err())
}
