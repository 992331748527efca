package store

import (
	"bytes"
	"context"
	"errors"

	"github.com/beds-go/beds/internal/template"
)

// ItemBytes is the size at which a read of items stops early, to bound memory.
const ItemBytes = 2 << 20

// ChangedMeanwhile is the reason given for a skipped record that is worth trying again.
const ChangedMeanwhile = "it was being changed while it was moved"

// ErrSettled refuses a step that another owner has run or ruled out.
var ErrSettled = errors.New("the step has been settled by another node")

// Item is a record on its way between tiers.
type Item struct {
	Key    string
	Record template.Record // nil in a place that holds none
	// Document is a MongoDB record as BSON, less BEDS's own fields. Undeclared means that it has fields
	// that its template lacks.
	Document   []byte
	Undeclared bool
	// State is the store's own note of how it found the key.
	State any
}

// Same reports whether two items hold the same record.
func (i Item) Same(other Item) bool {
	return i.Record.Equal(other.Record) && (i.Document == nil || other.Document == nil || bytes.Equal(i.Document, other.Document))
}

// Step names one write of a move.
type Step struct {
	Template *template.Template
	Name     string
}

// Skipped gives, by key, why a step did not write a record.
type Skipped map[string]string

// Mover moves records as they are, with no events. A move survives crashes, and an owner that wakes
// after it has lost its job, if it goes in this order:
//
//  1. Read: Scan, Load and Reserve.
//  2. Store the steps' names and keys where a successor finds them, on condition of owning the job.
//  3. Write: Put and Remove.
//
// The successor calls SettlePut or SettleRemove on each step before it does anything else.
type Mover interface {
	Store
	// Movable returns an [*event.Error] unless whole records of the template can be moved safely.
	Movable(ctx context.Context, t *template.Template) error
	// Ahead returns the key of the record that follows the query's Limit, or "".
	Ahead(ctx context.Context, q *template.Query) (string, error)
	// Scan returns up to the query's Limit of items, and whether more may follow.
	Scan(ctx context.Context, q *template.Query) (items []Item, more bool, err error)
	// Load returns the items that have the keys.
	Load(ctx context.Context, t *template.Template, keys []string) ([]Item, error)
	// Reserve returns, by key, the places that Put is to write the items in. A key may have none.
	Reserve(ctx context.Context, t *template.Template, items []Item) (map[string]Item, error)
	// Put stores each item whose place is still as it was, and checks it by reading it back.
	Put(ctx context.Context, step Step, items []Item, places map[string]Item) (Skipped, error)
	// Referenced tells which of the items other rows refer to. It returns an [*event.Error] if it cannot know.
	Referenced(ctx context.Context, t *template.Template, items []Item) (Skipped, error)
	// Remove takes out each item that is still as it was read, and that no other row refers to.
	Remove(ctx context.Context, step Step, items []Item) (Skipped, error)
	// SettlePut and SettleRemove keep a step from writing any more, and return the keys that it wrote.
	SettlePut(ctx context.Context, step Step, keys []string) ([]string, error)
	// uncertain is the part of removed that is gone, but that something other than the step may have deleted.
	SettleRemove(ctx context.Context, step Step, keys []string) (removed, uncertain []string, _ error)

	// Fill inserts a rollup's rows, and Clear deletes those that match.
	Fill(ctx context.Context, t *template.Template, records []template.Record) error
	Clear(ctx context.Context, t *template.Template, where *template.Filter) error
}

// Recaller is a [Mover] that keeps the keys of each Put, so that its SettlePut needs none.
type Recaller interface {
	// Forget drops the keys of steps that will not be settled.
	Forget(ctx context.Context, steps []string) error
}

// KeysOf returns the items' keys.
func KeysOf(items []Item) []string {
	keys := make([]string, len(items))
	for at, item := range items {
		keys[at] = item.Key
	}
	return keys
}

// Without returns the items that were not skipped.
func (s Skipped) Without(items []Item) []Item {
	if len(s) == 0 {
		return items
	}
	var rest []Item
	for _, item := range items {
		if _, skipped := s[item.Key]; !skipped {
			rest = append(rest, item)
		}
	}
	return rest
}
