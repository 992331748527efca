//go:build mongod

package queryplans

// database says whose database a collection is in.
type database string

const (
	recordsDatabase database = "records"
	coolDatabase    database = "cool"
	adminDatabase   database = "admin"
	segundoDatabase database = "segundo"
	terceroDatabase database = "tercero"
)

// expectedCollection is a collection that the nodes query, with the operations that the steps must cause.
type expectedCollection struct {
	database         database
	name, operations string
}

var expectedCollections = []expectedCollection{
	{recordsDatabase, "msOrders", "find aggregate update remove"},
	{recordsDatabase, "msSales", "find update"},
	{recordsDatabase, "msCopies", "find"},
	{recordsDatabase, "msRegions", "find"},
	{recordsDatabase, "beds_receipts", "find remove"},
	{recordsDatabase, "beds_outbox_feed", "find remove"},
	{recordsDatabase, "beds_outbox_audit", "find remove"},
	{recordsDatabase, "beds_moves", "aggregate"},
	{recordsDatabase, "beds_fields", "find"},
	{recordsDatabase, "beds_format", "find"},

	{coolDatabase, "msSales", "find"},
	{coolDatabase, "beds_moves", "remove"},
	{coolDatabase, "beds_fields", "find"},
	{coolDatabase, "beds_format", "find"},

	{adminDatabase, "msLogs", "find aggregate remove"},
	{adminDatabase, "msLogSeries", "find update remove"},
	{adminDatabase, "beds_msLogSeries_batches", "find"},
	{adminDatabase, "beds_msLogSeries_floor", "find"},
	{adminDatabase, "msAudit", "find aggregate remove"},
	{adminDatabase, "msDeadLetters", "find aggregate update remove"},
	{adminDatabase, "msDeadLettersBodies", "find remove"},
	{adminDatabase, "msNodes", "find update remove"},
	{adminDatabase, "msNodeFacts", "find"},
	{adminDatabase, "msRoutes", "find update"},
	{adminDatabase, "beds_format", "find"},

	{segundoDatabase, "beds_jobs", "find aggregate update remove"},
	{segundoDatabase, "beds_schedules", "find update"},
	{segundoDatabase, "msRouteCopies", "find update"},
	{segundoDatabase, "msRouteSources", "find"},
	{segundoDatabase, "beds_format", "find"},

	{terceroDatabase, "msUsers", "find update remove"},
	{terceroDatabase, "msSessions", "find update remove"},
	{terceroDatabase, "beds_resets", "find remove"},
	{terceroDatabase, "beds_login_failures", "find update remove"},
	{terceroDatabase, "beds_receipts", "find remove"},
	{terceroDatabase, "beds_fields", "find"},
	{terceroDatabase, "beds_format", "find"},
}
