package devstack

import (
	"context"
	"fmt"
)

// MariaDBAccount says how to reach MariaDB. The account may use every database.
type MariaDBAccount struct {
	Host     string
	Port     int
	User     string
	Password string
}

// AMQPURL is the URL of a vhost, password included; empty without RabbitMQ.
func (s *Stack) AMQPURL(vhost string) string {
	if s.rabbitMQ == nil {
		return ""
	}
	return s.rabbitMQ.url(vhost)
}

// ManagementURL is the root of RabbitMQ's HTTP API, which takes the same
// account as AMQP; empty without Options.Management.
func (s *Stack) ManagementURL() string {
	if s.rabbitMQ == nil || !s.rabbitMQ.management {
		return ""
	}
	return "http://" + address(s.rabbitMQ.managementPort)
}

// MariaDBAccount returns the stack's account, or the zero value if the stack runs no MariaDB.
func (s *Stack) MariaDBAccount() MariaDBAccount {
	if s.mariaDB == nil {
		return MariaDBAccount{}
	}
	return MariaDBAccount{Host: loopback, Port: s.mariaDB.port, User: User, Password: s.mariaDB.password}
}

// MariaDBDSN is the go-sql-driver DSN of a database, password included; empty without MariaDB.
func (s *Stack) MariaDBDSN(database string) string {
	if s.mariaDB == nil {
		return ""
	}
	return s.mariaDB.config(database).FormatDSN()
}

// MongoDBURI returns the server's URI, or "" if the stack runs no MongoDB. It names no database, because
// MongoDB creates one on its first use.
func (s *Stack) MongoDBURI() string {
	if s.mongoDB == nil {
		return ""
	}
	return s.mongoDB.uri()
}

// MongoDBEngine names what serves MongoDBURI, with its version; empty without MongoDB.
func (s *Stack) MongoDBEngine() string {
	if s.mongoDB == nil {
		return ""
	}
	return s.mongoDB.describe()
}

// WhyFerretDB says why FerretDB stands in for MongoDB; empty if it does not.
func (s *Stack) WhyFerretDB() string {
	if s.mongoDB == nil {
		return ""
	}
	return s.mongoDB.whyFerretDB
}

// RabbitMQCtl runs rabbitmqctl against the stack's node.
func (s *Stack) RabbitMQCtl(ctx context.Context, arguments ...string) error {
	if s.rabbitMQ == nil {
		return fmt.Errorf("this stack runs no %s", RabbitMQ)
	}
	return s.rabbitMQ.control(ctx, arguments)
}
