// Package store is what MariaDB and MongoDB have in common: the interface that the pools use,
// receipts, and the making of replies from records. It knows nothing of AMQP.
//
// An error from a store is one of three kinds. An [*event.Error] is the caller's fault.
// [ErrUnreachable] is an outage. Any other is a passing fault of that request.
package store

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/template"
)

var (
	// ErrUnreachable means that no request can be served for now.
	ErrUnreachable = errors.New("is unreachable")
	// ErrSetup is a login, permission or table that waiting will not mend.
	ErrSetup = errors.New("cannot be used as configured")
	// ErrUnreadable is a stored value that is not of its field's type.
	ErrUnreadable = errors.New("a stored value cannot be read")
)

// Reader finds records. A yield that returns false ends the search.
type Reader interface {
	// Get yields the records that have the keys, soft-deleted ones too, in any order.
	Get(ctx context.Context, t *template.Template, keys []string, replica bool, yield func(template.Record) bool) error
	// Find yields, in the query's order, up to one more than its limit of those that match its Page.
	Find(ctx context.Context, q *template.Query, yield func(template.Record) bool) error
	// Count counts the records that match the query's Where.
	Count(ctx context.Context, q *template.Query) (int64, error)
}

// Store keeps the records of the templates it was opened with. It is safe for concurrent use, also
// by several processes. Package rel implements it for MariaDB, and package rec for MongoDB.
type Store interface {
	Reader
	Importer
	ReceiptStore
	Migrator
	Outbox
	// Probe is nil if the store answers. Until it has once succeeded, it also creates the missing
	// tables and checks the others against their templates.
	Probe(ctx context.Context) error
	// Prepared is a Probe that costs nothing once one has succeeded.
	Prepared(ctx context.Context) error
	// Write gives each write a Reply or an Err. Their receipt keys differ; see [Apply]. A write
	// whose receipt exists changes nothing and is answered from it.
	Write(ctx context.Context, writes []*Write)
	// Sweep removes the receipts that were made before a time, and counts them.
	Sweep(ctx context.Context, before time.Time) (int64, error)
	Close()
}
