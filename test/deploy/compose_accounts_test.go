//go:build compose

package deploy_test

import (
	"database/sql"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql"
	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

func accountsAreConfined(t *testing.T, s stack) {
	users := strings.Split(s.rabbitmqctl("rabbitmq", "list_users"), "\n")
	slices.Sort(users)
	if !slices.Equal(users, []string{"beds_dev\t[]", "beds_dev_app\t[]", "root\t[administrator]"}) {
		t.Errorf("RabbitMQ's users are %q", users)
	}
	applicationIsConfined(t, "amqp://beds_dev_app:dev-only-rabbitmq-app@"+s.address("rabbitmq", 5672)+"/beds_dev")

	must(t, s.sql("beds_dev:dev-only-mariadb", "beds_dev", "SELECT 1 FROM msOrders"))
	refused(t, s.sql("beds_dev:dev-only-mariadb", "beds_dev", "DROP TABLE msOrders"), "denied")
	refused(t, s.sql("beds_dev:dev-only-mariadb", "beds_qa", "DO 1"), "denied")
	refused(t, s.sql("root:dev-only-mariadb-root", "", "DO 1"), "denied")

	mongoDB := s.address("mongodb", 27017)
	readLogs := func(uri string) error {
		c, err := mongo.Connect(options.Client().ApplyURI(uri))
		must(t, err)
		defer func() { must(t, c.Disconnect(t.Context())) }()
		return c.Database("beds_dev_admin").Collection("msLogs").FindOne(t.Context(), bson.D{}).Err()
	}
	must(t, readLogs("mongodb://beds_dev_admin:dev-only-mongodb-admin@"+mongoDB+"/beds_dev_admin"))
	refused(t, readLogs("mongodb://beds_dev:dev-only-mongodb@"+mongoDB+"/beds_dev"), "Unauthorized")
	refused(t, readLogs("mongodb://"+mongoDB), "Unauthorized")
}

func applicationIsConfined(t *testing.T, url string) {
	c, err := client.Dial(t.Context(), client.Config{URLs: []string{url}})
	must(t, err)
	defer c.Close()
	_, err = c.Do(t.Context(), event.Request{Op: event.OpWrite, Template: "Orders", Data: json.RawMessage(`{"customer": "application"}`)})
	must(t, err)

	connection, err := amqp.Dial(url)
	must(t, err)
	defer connection.Close()
	listen := func(key string) error {
		ch, err := connection.Channel()
		must(t, err)
		queue, err := ch.QueueDeclare("", false, true, true, false, nil)
		must(t, err)
		_, err = ch.Consume(queue.Name, "", true, true, false, false, nil)
		must(t, err)
		return ch.QueueBind(queue.Name, key, event.Exchange, false, nil)
	}
	must(t, listen(event.KeyLogLive))
	refused(t, listen(event.KeyRelWrite), "ACCESS_REFUSED")
	refused(t, listen("#"), "ACCESS_REFUSED")
	ch, err := connection.Channel()
	must(t, err)
	_, _, err = ch.Get("dev_rel.write", false)
	refused(t, err, "ACCESS_REFUSED")
}

func (s stack) sql(login, database, statement string) error {
	db, err := sql.Open("mysql", login+"@tcp("+s.address("mariadb", 3306)+")/"+database)
	must(s.t, err)
	defer db.Close()
	_, err = db.Exec(statement)
	return err
}

// The second run changes the password and keeps the data.
func createEnvAddsAnEnvironment(t *testing.T, s stack) {
	for run, password := range []string{"the-first-password", "the-second-password"} {
		s.exec("rabbitmq", "env", "BEDS_RABBITMQ_PASSWORD="+password, "/beds/create-env.sh", "rabbitmq", "staging")
		s.await("the new login", func() bool {
			connection, err := amqp.Dial("amqp://beds_staging:" + password + "@" + s.address("rabbitmq", 5672) + "/beds_staging")
			return err == nil && connection.Close() == nil
		})
		s.exec("mariadb", "env", "BEDS_MARIADB_PASSWORD="+password, "MYSQL_PWD=dev-only-mariadb-root",
			"/beds/create-env.sh", "mariadb", "staging", "--user=root")
		must(t, s.sql("beds_staging:"+password, "beds_staging", []string{"CREATE TABLE kept (n INT)", "SELECT n FROM kept"}[run]))
	}
}
