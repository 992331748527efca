package event

// The operations of mBroker, on [KeyRecObj] and [KeyRelObj].
const (
	// OpBulkImport stores the rows in Data, an array of at most [MaxImportRows] objects, as Args
	// ([ImportArgs]) say. Its reply's one record is an [ImportReport].
	OpBulkImport Op = "bulk.import"
	// OpBulkExport is a fetch that stays out of the interactive queues, with pages of [MaxLimit].
	OpBulkExport Op = "bulk.export"
)

// MaxImportRows bounds one bulk.import, so that it never holds its delivery for long.
const MaxImportRows = 1000

// ImportArgs are the arguments of bulk.import.
type ImportArgs struct {
	// Upsert replaces a record that has a row's key and other values. Without it the row is rejected.
	Upsert bool `json:"upsert,omitempty"`
	// DryRun reports what would happen, and stores nothing.
	DryRun bool `json:"dry_run,omitempty"`
	// Marks makes rows without keys safe to import again. It is empty, or has a string for each row: "", or a
	// stable name for that row. A row is skipped as long as the record created under its mark exists.
	Marks []string `json:"marks,omitempty"`
}

// ImportReport says what became of the rows of a bulk.import, which it counts from 0.
type ImportReport struct {
	Created  int `json:"created"`
	Replaced int `json:"replaced"`
	// Skipped lists the rows that were stored already.
	Skipped  []int         `json:"skipped"`
	Rejected []RejectedRow `json:"rejected"`
}

// RejectedRow is a row that was not stored, and why.
type RejectedRow struct {
	Row     int    `json:"row"`
	Code    Code   `json:"code"`
	Field   string `json:"field,omitempty"`
	Message string `json:"message"`
}
