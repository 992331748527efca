// Package event is the BEDS wire format: requests, replies, filters and error codes. It does no I/O.
//
// A message holds one [Request] as a JSON object, or several as an array (a bundle).
package event

// Exchange is the topic exchange that carries every request, after any exchange_prefix.
const Exchange = "beds.events"

// The data keys, which appServer serves for each store. A request sent on the wrong one is handed
// over to the right one.
const (
	KeyRecRead  = "rec.read"
	KeyRecWrite = "rec.write"
	KeyRecObj   = "rec.obj" // bulk and schema work
	KeyRelRead  = "rel.read"
	KeyRelWrite = "rel.write"
	KeyRelObj   = "rel.obj" // bulk and schema work
)

// The keys of admin and segundo.
const (
	KeyLog   = "log" // log events, which are not requests
	KeyAdmin = "adm" // cluster.*, node.*, dlq.*, audit.*, route.*, and reads of the logs
	KeyJobs  = "mig" // jobs, and reads of the cool tier
)

// The keys of tercero.
const (
	KeyUserRead     = "rec.read.user"
	KeyUserWrite    = "rec.write.user"
	KeySessionRead  = "rec.read.session"
	KeySessionWrite = "rec.write.session"
)

// KeyLogLive carries each bundle of log events once it is stored, to whoever binds a queue to it.
const KeyLogLive = "log.live"

// HeaderEarlyReplies is a boolean AMQP header. With it, a bundle's ready replies are not held back
// by a slow request, and so may come in several arrays.
const HeaderEarlyReplies = "beds-early-replies"

// HeaderTenant is the AMQP header that gives a message's requests their tenant.
const HeaderTenant = "tenant"

// TenantKey returns the routing key of a dedicated tenant's lane. key is one of the six data keys, like
// rel.write.
func TenantKey(key, tenant string) string { return key + ".tenant." + tenant }

// Op names an operation.
type Op string

// The operations.
const (
	OpPing     Op = "ping"
	OpDescribe Op = "describe"
	OpFetch    Op = "fetch"
	OpWrite    Op = "write"   // create
	OpUpsert   Op = "upsert"  // create, or replace whole
	OpUpdate   Op = "update"  // change the named fields
	OpDelete   Op = "delete"  // remove, or hide on a soft_delete template
	OpRestore  Op = "restore" // undo a soft delete

	OpTransaction Op = "transaction" // several writes on rel, all or nothing; see [Transaction]
	OpCall        Op = "call"        // run a stored procedure; see [Call]
)

// Limits. Input past one is refused with [CodeTooLarge].
const (
	MaxRequestBytes = 4 << 20
	MaxMessageBytes = 8 << 20
	MaxBundle       = 1000 // requests in a message
	MaxLimit        = 1000 // records in a page, and values in an "in"
	MaxSteps        = 1000 // writes in a transaction
	MaxNesting      = 64   // levels of arrays and objects in a request
)

// MaxIDBytes bounds a request's id and a record's key.
const MaxIDBytes = 128

// Filter is a "where" clause as it is spelled on the wire. It maps a field to a value, or to a
// Filter of operators: eq, neq, lt, lte, gt, gte, in, like, ilike, is and cs. "and" and "or"
// take a []Filter, and "not" a Filter.
//
//	event.Filter{"status": "paid", "total": event.Filter{"gte": "10"}}
type Filter map[string]any
