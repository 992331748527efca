package mongodb

import (
	"context"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
)

// ShardedBy returns the fields of the collection's shard key other than _id. If there is one, two shards
// can each hold a document with the same _id.
//
// An account with the readWrite role may not read the cluster's catalogue. But it may explain a $merge
// into the collection, which runs nothing and names the fields that identify a document there: those of
// the shard key, and _id.
func (c RawCollection) ShardedBy(ctx context.Context) ([]string, error) {
	features, err := c.database.Features(ctx)
	if err != nil || !features.Sharded {
		return nil, err
	}
	found, err := c.database.Describe(ctx, c.name)
	if err != nil || found == nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	db, err := c.database.Driver()
	if err != nil {
		return nil, err
	}
	merge := bson.D{
		{Key: "aggregate", Value: c.name},
		{Key: "pipeline", Value: bson.A{Doc("$merge", Doc("into", c.name))}},
		{Key: "cursor", Value: bson.D{}},
	}
	plan, err := db.RunCommand(ctx, bson.D{{Key: "explain", Value: merge}, {Key: "verbosity", Value: "queryPlanner"}}).Raw()
	if err != nil {
		return nil, fmt.Errorf("find the shard key of %s: %w", c.name, err)
	}
	identifying := mergeFields(plan)
	if len(identifying) == 0 {
		return nil, fmt.Errorf("find the shard key of %s: the server's plan does not name it", c.name)
	}
	var others []string
	for _, field := range identifying {
		if field != IDField {
			others = append(others, field)
		}
	}
	return others, nil
}

// mergeFields finds a plan's $merge stage, whose place varies, and returns the fields that it merges on.
func mergeFields(plan []byte) []string {
	for element := range bsonvalue.Elements(plan) {
		value := element.Value()
		if value.Type != bsoncore.TypeEmbeddedDocument && value.Type != bsoncore.TypeArray {
			continue
		}
		fields := mergeFields(value.Data)
		if element.Key() == "$merge" {
			fields = stringsOf(bsoncore.Document(value.Data).Lookup("on"))
		}
		if len(fields) > 0 {
			return fields
		}
	}
	return nil
}

// stringsOf reads one string, or an array of them.
func stringsOf(value bsoncore.Value) []string {
	if text, ok := value.StringValueOK(); ok {
		return []string{text}
	}
	array, _ := value.ArrayOK()
	var texts []string
	for element := range bsonvalue.Elements(array) {
		texts = append(texts, stringsOf(element.Value())...)
	}
	return texts
}
