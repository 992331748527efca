package adopt

import (
	"regexp"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
)

const (
	// maxMembers is the most fields that are declared for one object.
	maxMembers = 500
	// An object is taken for a map, whose names are data, if the sample shows at least mapNames names in it
	// and a typical object has under one in mapSparseness of them.
	mapNames      = 20
	mapSparseness = 10
	maxDepth      = 6
	// decimalDigits is what a Decimal128 holds.
	decimalDigits = 34

	// These stand for the binary subtypes, which BSON gives no type of their own.
	typeUUID        bson.Type = 0xf0
	typeOtherBinary bson.Type = 0xf1
)

// shape is all that a sample has shown at one place in its documents.
type shape struct {
	// values has all but the nulls.
	values   []bson.RawValue
	isKey    bool
	types    []bson.Type
	nullable bool
	scale    int // the most digits after a decimal's point

	members map[string]*shape
	order   []string
	crowded bool
	element *shape
}

func (s *shape) add(value bson.RawValue, depth int) {
	kind := value.Type
	switch kind {
	case bson.TypeNull:
		s.nullable = true
		return
	case bson.TypeBinary:
		if subtype, data := value.Binary(); subtype == bson.TypeBinaryUUID && len(data) == 16 {
			kind = typeUUID
		} else if subtype != bson.TypeBinaryGeneric {
			kind = typeOtherBinary
		}
	case bson.TypeDecimal128:
		if _, exponent, err := value.Decimal128().BigInt(); err == nil {
			s.scale = max(s.scale, -exponent)
		}
	case bson.TypeEmbeddedDocument:
		if depth <= maxDepth {
			s.addMembers(value.Document(), depth)
		}
	case bson.TypeArray:
		if s.element == nil {
			s.element = &shape{}
		}
		elements, _ := value.Array().Values() // The driver has checked the document.
		for _, element := range elements {
			s.element.add(element, maxDepth+1)
		}
	}
	s.values = append(s.values, value)
	if !slices.Contains(s.types, kind) {
		s.types = append(s.types, kind)
	}
}

func (s *shape) addMembers(document bson.Raw, depth int) {
	if s.members == nil {
		s.members = map[string]*shape{}
	}
	elements, _ := document.Elements() // The driver has checked the document.
	for _, element := range elements {
		name := element.Key()
		if s.members[name] == nil {
			if len(s.order) == maxMembers {
				s.crowded = true
				continue
			}
			s.members[name], s.order = &shape{}, append(s.order, name)
		}
		s.members[name].add(element.Value(), depth+1)
	}
}

// only reports whether there were values, all of some of the types.
func (s *shape) only(types ...bson.Type) bool {
	return len(s.types) > 0 && !slices.ContainsFunc(s.types, func(t bson.Type) bool { return !slices.Contains(types, t) })
}

// isObject reports whether the values are documents whose fields can be declared.
func (s *shape) isObject() bool {
	unreachable := func(name string) bool { return !reachable(name) }
	return s.only(bson.TypeEmbeddedDocument) && !s.isKey && len(s.order) > 0 && !s.isMap() && !slices.ContainsFunc(s.order, unreachable)
}

// dataName matches a name that is data: a number, a date, an ObjectId, a UUID or an email address.
var dataName = regexp.MustCompile(`^-?\d+$|^\d{4}-\d\d|^[[:xdigit:]]{24}$|^[[:xdigit:]]{8}-[[:xdigit:]-]{27}$|.@.`)

// isMap reports whether the documents' names are data. Declaring them would put every name in every reply.
func (s *shape) isMap() bool {
	dataNames, uses := 0, 0
	for name, member := range s.members {
		uses += len(member.values)
		if dataName.MatchString(name) {
			dataNames++
		}
	}
	names := len(s.members)
	sparse := names >= mapNames && uses*mapSparseness < names*len(s.values)
	// In a small sample, a map's names are too few to look sparse, but nearly all are used only once.
	unrepeated := names >= mapNames && len(s.values) > 2 && uses < names*3/2
	return s.crowded || sparse || unrepeated || dataNames*2 > names
}

// describe gives the field the narrowest type that holds every value of the sample.
func (s *shape) describe(f *field) {
	typed := field{name: f.name, options: slices.Clone(f.options)}
	s.describeTyped(&typed)
	if typed.kind != "" && s.fits(typed) {
		*f = typed
		return
	}
	if typed.kind != "" {
		f.remark("some values do not fit " + string(typed.kind))
	}
	if s.only(bson.TypeEmbeddedDocument) && s.isMap() {
		f.remark("a map: its names are data")
	}
	s.describeJSON(f)
}

// describeTyped leaves the field with no type if the values' BSON types suggest none.
func (s *shape) describeTyped(f *field) {
	if !s.only(bson.TypeArray) || s.element.nullable {
		s.describeScalar(f)
		return
	}
	element := &field{}
	s.element.describeScalar(element)
	if element.kind != "" {
		f.kind = template.List
		f.set("of", string(element.kind))
		f.options = append(f.options, element.options...)
	}
}

// fits reports whether a field so declared serves every value. The right BSON type is not enough: a
// double may be NaN, and a date may lie past the year 9999.
func (s *shape) fits(f field) bool {
	trial := Draft{store: template.Rec, name: "Trial", body: []section{{path: "fields", entries: []entry{f.entry()}}}}
	set, err := template.Parse(map[string]string{"Trial.toml": trial.render()}, "ms")
	if err != nil {
		return false
	}
	declared := set.In(template.Rec)[0].Fields[0]
	for _, value := range s.values {
		if !rec.Fits(declared, bsoncore.Value{Type: bsoncore.Type(value.Type), Data: value.Value}) {
			return false
		}
	}
	return true
}

func (s *shape) describeJSON(f *field) {
	f.kind = template.JSON
	var seen []string
	for _, t := range s.types {
		if t == typeUUID || t == typeOtherBinary {
			t = bson.TypeBinary
		}
		if !slices.Contains(seen, t.String()) {
			seen = append(seen, t.String())
		}
	}
	if len(seen) == 0 {
		seen = []string{"null"}
	}
	f.remark("seen as " + strings.Join(seen, ", "))
}

// describeScalar leaves the field with no type if none holds all the values.
func (s *shape) describeScalar(f *field) {
	switch {
	case s.only(bson.TypeString):
		f.kind = template.Text
	case s.only(bson.TypeObjectID):
		f.kind = template.String
		f.set("format", string(template.ObjectID))
	case s.only(typeUUID):
		f.kind = template.String
		f.set("format", string(template.UUID))
	case s.only(bson.TypeInt32):
		f.kind = template.Integer
		f.set("bits", 32)
	case s.only(bson.TypeInt32, bson.TypeInt64):
		f.kind = template.Integer
	case s.only(bson.TypeInt32, bson.TypeInt64, bson.TypeDouble):
		f.kind = template.Float
	case s.only(bson.TypeInt32, bson.TypeInt64, bson.TypeDecimal128) && s.scale < decimalDigits:
		f.kind = template.Decimal
		f.set("precision", decimalDigits)
		f.set("scale", s.scale)
	case s.only(bson.TypeBoolean):
		f.kind = template.Boolean
	case s.only(bson.TypeDateTime):
		f.kind = template.DateTime
	case s.only(bson.TypeBinary):
		f.kind = template.Binary
	}
}
