package ferret

import (
	"fmt"
	"regexp"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// MongoDB's error codes.
const (
	codeInternalError = 1
	codeBadValue      = 2
	codeDuplicateKey  = 11000
)

// uniqueFailure matches SQLite's error for a violated unique index. In SQLite, FerretDB names an index
// <collection>_<hash>_<index>.
var uniqueFailure = regexp.MustCompile(`UNIQUE constraint failed: index '.*?_[0-9a-f]{8}_(.*)'`)

type updateResult struct {
	Matched     int32        `bson:"n"`
	Modified    int32        `bson:"nModified"`
	Upserted    []upserted   `bson:"upserted,omitempty"`
	WriteErrors []writeError `bson:"writeErrors,omitempty"`
	OK          float64      `bson:"ok"`
	Code        int32        `bson:"code,omitempty"`
	Message     string       `bson:"errmsg,omitempty"`
}

type upserted struct {
	Index int32         `bson:"index"`
	ID    bson.RawValue `bson:"_id"`
}

type writeError struct {
	Index   int32  `bson:"index"`
	Code    int32  `bson:"code"`
	Message string `bson:"errmsg"`
}

// nameDuplicateKey replaces FerretDB's internal error with MongoDB's duplicate key error when a change to
// a stored document violates a unique index. It leaves other results unchanged.
func nameDuplicateKey(result bsoncore.Document, namespace string) bsoncore.Document {
	code, _ := result.Lookup("code").Int32OK()
	text, _ := result.Lookup("errmsg").StringValueOK()
	match := uniqueFailure.FindStringSubmatch(text)
	if code != codeInternalError || match == nil {
		return result
	}
	return bsoncore.NewDocumentBuilder().
		AppendDouble("ok", 0).
		AppendString("errmsg", fmt.Sprintf("E11000 duplicate key error collection: %s index: %s dup key", namespace, match[1])).
		AppendInt32("code", codeDuplicateKey).
		AppendString("codeName", "DuplicateKey").
		Build()
}

// updateOneByOne sends each statement of an update alone and adds up the results.
// Given several, FerretDB stops at the first error and forgets what it did,
// misnumbers errors and upserts, and hangs once 100 have matched.
func updateOneByOne(c command, send func(command) (bsoncore.Document, error)) (bsoncore.Document, error) {
	body, statements, ok := splitArray(c, "updates")
	if !ok {
		return send(c)
	}
	ordered, given := body.Lookup("ordered").BooleanOK()
	ordered = ordered || !given

	total := updateResult{OK: 1}
	for i, statement := range statements {
		reply, err := send(command{body: body, sequences: map[string][]bsoncore.Document{"updates": {statement}}})
		if err != nil {
			return nil, err
		}
		var result updateResult
		if err := bson.Unmarshal(reply, &result); err != nil {
			return nil, err
		}
		switch {
		case result.Code == codeDuplicateKey, result.Code == codeBadValue:
			result.WriteErrors = []writeError{{Code: result.Code, Message: result.Message}}
		case result.OK == 0:
			return reply, nil
		}
		total.add(int32(i), result)
		if ordered && len(total.WriteErrors) > 0 {
			break
		}
	}
	return bson.Marshal(total)
}

func (r *updateResult) add(index int32, one updateResult) {
	r.Matched += one.Matched
	r.Modified += one.Modified
	for _, u := range one.Upserted {
		u.Index = index
		r.Upserted = append(r.Upserted, u)
	}
	for _, e := range one.WriteErrors {
		e.Index = index
		r.WriteErrors = append(r.WriteErrors, e)
	}
}

// splitArray separates the statements in a field from the rest of the command. They may come in the body
// or in a sequence beside it. It fails on a malformed command, which is left for FerretDB to refuse.
func splitArray(c command, field string) (body bsoncore.Document, statements []bsoncore.Document, ok bool) {
	if statements = c.sequences[field]; len(statements) > 0 {
		return c.body, statements, true
	}
	array, ok := c.body.Lookup(field).ArrayOK()
	if !ok {
		return nil, nil, false
	}
	values, err := array.Values()
	if err != nil {
		return nil, nil, false
	}
	for _, value := range values {
		statement, ok := value.DocumentOK()
		if !ok {
			return nil, nil, false
		}
		statements = append(statements, statement)
	}
	elements, err := c.body.Elements()
	if err != nil {
		return nil, nil, false
	}
	var rest [][]byte
	for _, element := range elements {
		if element.Key() != field {
			rest = append(rest, element)
		}
	}
	return bsoncore.BuildDocument(nil, rest...), statements, len(statements) > 0
}
