package adopt

import (
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/base/bsonvalue"
)

var (
	// groupingStages give each document that they yield an _id of its own.
	groupingStages = []string{"$group", "$sortByCount", "$bucket", "$bucketAuto"}
	// selectingStages yield some of their input's documents, each once and with its _id.
	selectingStages = []string{"$match", "$sort", "$limit", "$skip", "$redact"}
	// reshapingStages yield each document once, and change only the fields that they name.
	reshapingStages = []string{"$project", "$addFields", "$set"}
	// joiningStages yield each document once, and change only the field that is named by "as".
	joiningStages = []string{"$lookup", "$graphLookup"}
)

// catalogue has a database's collections and views by name.
type catalogue map[string]mongo.CollectionSpecification

// hasUniqueID reports whether no two documents of a collection or view can have the same _id.
func (c catalogue) hasUniqueID(name string) bool {
	specification := c[name]
	if specification.Type != "view" {
		return specification.Type == "collection"
	}
	source, _ := specification.Options.Lookup("viewOn").StringValueOK()
	unique := c.hasUniqueID(source)
	pipeline, _ := specification.Options.Lookup("pipeline").ArrayOK()
	for element := range bsonvalue.Elements(pipeline) {
		for stage := range bsonvalue.Elements(element.Value().Data) {
			unique = slices.Contains(groupingStages, stage.Key()) || unique && keepsID(bson.RawElement(stage))
		}
	}
	return unique
}

// keepsID reports whether a stage is known to neither repeat a document nor change its _id.
func keepsID(stage bson.RawElement) bool {
	settings, _ := stage.Value().DocumentOK()
	switch name := stage.Key(); {
	case slices.Contains(selectingStages, name):
		return true
	case slices.Contains(joiningStages, name):
		target, _ := settings.Lookup("as").StringValueOK()
		return !isInID(target)
	case name == "$unset":
		return !strings.Contains(stage.Value().String(), `"`+idField)
	case slices.Contains(reshapingStages, name):
		for field := range bsonvalue.Elements(settings) {
			if isInID(field.Key()) && !includesID(name, bson.RawElement(field)) {
				return false
			}
		}
		return true
	}
	return false
}

// includesID recognises {$project: {_id: 1}}, which names _id only to keep it.
func includesID(stage string, field bson.RawElement) bool {
	number, _ := field.Value().AsInt64OK()
	flag, _ := field.Value().BooleanOK()
	return stage == "$project" && field.Key() == idField && (flag || number != 0)
}

func isInID(path string) bool { return path == idField || strings.HasPrefix(path, idField+".") }
