//go:build mongod

package queryplans

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/test/internal/rig"
)

// query is the profiler's entry for one command, or for one statement of a bulk write.
type query struct {
	Op        string   `bson:"op"`
	Namespace string   `bson:"ns"`
	Command   bson.Raw `bson:"command"`
	// Origin is set for a later batch of a cursor, and is the command that opened it.
	Origin bson.Raw `bson:"originatingCommand"`

	Plan         string `bson:"planSummary"`
	BlockingSort bool   `bson:"hasSortStage"`
	Keys         int64  `bson:"keysExamined"`
	Documents    int64  `bson:"docsExamined"`
	Returned     int64  `bson:"nreturned"`
	Matched      int64  `bson:"nMatched"`
	Deleted      int64  `bson:"ndeleted"`

	database database
	// needed is how many documents the best plan would have to examine.
	needed int64
}

func (q query) collection() string {
	_, name, _ := strings.Cut(q.Namespace, ".")
	return name
}

func (q query) command() bson.Raw {
	if q.Origin != nil {
		return q.Origin
	}
	return q.Command
}

// operation returns a command's name, like "find", or else "update" or "remove".
func (q query) operation() string {
	if q.Op == "update" || q.Op == "remove" {
		return q.Op
	}
	// The profiler keeps a long command as cut text, which starts like `{ find: "msLogs", `.
	if text, cut := q.command().Lookup("$truncated").StringValueOK(); cut {
		name, _, _ := strings.Cut(strings.TrimPrefix(text, "{ "), ":")
		return name
	}
	return q.command().Index(0).Key()
}

// countNeeded counts what the query returned or changed. An aggregation returns few documents however
// many it needs, so its first stage is counted instead.
func (q query) countNeeded(t *testing.T, db *mongo.Database) int64 {
	t.Helper()
	match, aggregates := q.command().Lookup("pipeline", "0", "$match").DocumentOK()
	if !aggregates {
		return max(q.Returned, q.Matched, q.Deleted)
	}
	count, err := db.Collection(q.collection()).CountDocuments(t.Context(), match)
	rig.Must(t, err)
	return count
}

// examined counts the keys or the documents that the query read, whichever are more. A lookup of
// many ids reads a key for each id that is absent too, so only its documents count.
func (q query) examined() int64 {
	_, listsIDs := q.command().Lookup("filter", "_id", "$in").ArrayOK()
	_, cut := q.command().Lookup("$truncated").StringValueOK()
	if q.Plan == "IXSCAN { _id: 1 }" && (listsIDs || cut) {
		return q.Documents
	}
	return max(q.Keys, q.Documents)
}

// shape spells the query without its values, like `find msLogs filter{service:?} sort{created:?}`.
func (q query) shape() string {
	words := []string{q.operation(), q.collection()}
	for _, part := range []string{"filter", "q", "query", "pipeline", "sort", "skip", "$truncated"} {
		if value, err := q.command().LookupErr(part); err == nil {
			words = append(words, part+shapeOf(value))
		}
	}
	return strings.Join(words, " ")
}

func shapeOf(value bson.RawValue) string {
	var parts []string
	// The server has checked the BSON, so reading it cannot fail.
	switch value.Type {
	case bson.TypeEmbeddedDocument:
		elements, _ := value.Document().Elements()
		for _, element := range elements {
			parts = append(parts, element.Key()+":"+shapeOf(element.Value()))
		}
		return "{" + strings.Join(parts, ",") + "}"
	case bson.TypeArray:
		values, _ := value.Array().Values()
		for _, element := range values {
			parts = append(parts, shapeOf(element))
		}
		return "[" + strings.Join(slices.Compact(parts), ",") + "]"
	}
	return "?"
}

func (q query) String() string {
	return fmt.Sprintf("%s\n    %s examined %d keys and %d documents, of which %d were needed", q.shape(), q.Plan, q.Keys, q.Documents, q.needed)
}
