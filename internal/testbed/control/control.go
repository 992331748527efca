// Package control is what testbed and the withservers command agree on. They
// are separate processes so that FerretDB is neither linked into each test
// binary nor run under the race detector.
package control

// The variables that point tests at servers.
const (
	AMQPURL       = "BEDS_TEST_AMQP_URL"
	ManagementURL = "BEDS_TEST_AMQP_MANAGEMENT_URL"
	MariaDBDSN    = "BEDS_TEST_MARIADB_DSN"
	MongoDBURI    = "BEDS_TEST_MONGODB_URI"

	// Program is the path of a built withservers; without it, testbed uses `go run`.
	Program = "BEDS_TEST_WITHSERVERS"
)

// Action is something to do to a private server.
type Action string

// The actions of a Request.
const (
	Start       Action = "start"
	Stop        Action = "stop"
	Kill        Action = "kill"
	Freeze      Action = "freeze"
	Thaw        Action = "thaw"
	RabbitMQCtl Action = "rabbitmqctl"
)

// Request is a line of JSON on the input of `withservers -private`.
type Request struct {
	Action    Action   `json:"action"`
	Arguments []string `json:"arguments,omitempty"`
}

// Reply is a line of JSON on its output: one for the first start, with the
// variables, then one for each Request.
type Reply struct {
	Variables map[string]string `json:"variables,omitempty"`
	Error     string            `json:"error,omitempty"`
}
