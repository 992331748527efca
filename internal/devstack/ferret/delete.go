package ferret

import (
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// mostDeleted is the most documents to delete in one statement. FerretDB uses one SQLite variable for each
// document, and SQLite allows 32,766.
const mostDeleted = 30_000

// deleteInRanges splits a delete into ranges of ids if it matches more documents than FerretDB can delete
// at once.
func deleteInRanges(c command, send func(command) (bsoncore.Document, error)) (bsoncore.Document, error) {
	body, statements, _ := splitArray(c, "deletes")
	for deleted := int32(0); ; {
		result, err := send(c)
		if err != nil || len(statements) != 1 {
			return result, err
		}
		if count, ok := result.Lookup("n").Int32OK(); ok && deleted > 0 {
			return bsoncore.NewDocumentBuilder().AppendInt32("n", deleted+count).AppendDouble("ok", 1).Build(), nil
		}
		if text, _ := result.Lookup("errmsg").StringValueOK(); !strings.Contains(text, "too many SQL variables") {
			return result, nil
		}
		count, err := deleteFirstRange(body, bson.Raw(statements[0].Lookup("q").Data), send)
		if err != nil || count == 0 {
			return result, err
		}
		deleted += count
	}
}

func deleteFirstRange(body bsoncore.Document, filter bson.Raw, send func(command) (bsoncore.Document, error)) (int32, error) {
	c := command{body: body}
	find, err := bson.Marshal(bson.D{
		{Key: "find", Value: c.text("delete")}, {Key: "$db", Value: c.database()}, {Key: "filter", Value: filter},
		{Key: "sort", Value: bson.M{"_id": 1}}, {Key: "skip", Value: mostDeleted - 1}, {Key: "limit", Value: 1}, {Key: "singleBatch", Value: true},
	})
	if err != nil {
		return 0, err
	}
	found, err := send(command{body: find})
	last := bson.Raw(found).Lookup("cursor", "firstBatch", "0", "_id")
	if err != nil || last.IsZero() {
		return 0, err
	}
	statement, err := bson.Marshal(bson.M{"q": bson.M{"$and": bson.A{filter, bson.M{"_id": bson.M{"$lte": last}}}}, "limit": 0})
	if err != nil {
		return 0, err
	}
	c.sequences = map[string][]bsoncore.Document{"deletes": {statement}}
	result, err := send(c)
	count, _ := result.Lookup("n").Int32OK()
	return count, err
}
