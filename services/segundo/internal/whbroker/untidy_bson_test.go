//go:build mongod

package whbroker

import (
	"fmt"
	"math"
	"math/rand/v2"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// generator makes a random value. Its range is small, so that values often tie.
type generator func(*rand.Rand) any

func oneOf(values ...any) generator {
	return func(random *rand.Rand) any { return values[random.IntN(len(values))] }
}

func decimal(text string) bson.Decimal128 {
	number, err := bson.ParseDecimal128(text)
	if err != nil {
		panic(err)
	}
	return number
}

// keyKinds make the values that can be an _id.
var keyKinds = []generator{
	func(r *rand.Rand) any { return r.Int32N(60) - 30 },
	func(r *rand.Rand) any { return r.Int64N(60) + r.Int64N(2)<<53 },
	func(r *rand.Rand) any { return float64(r.IntN(120)-60) / 2 },
	func(r *rand.Rand) any { return decimal(fmt.Sprintf("%d.%d0", r.IntN(20), r.IntN(10))) },
	func(r *rand.Rand) any {
		return fmt.Sprint(oneOf("", "a", "A", "é", "7", "\"", "\n", "$")(r), r.IntN(9))
	},
	func(r *rand.Rand) any { return bson.ObjectID{byte(r.IntN(256)), 11: byte(r.IntN(4))} },
	func(r *rand.Rand) any { return bson.DateTime(r.Int64N(60)*1e11 - 1e12) },
	func(r *rand.Rand) any { return bson.Binary{Data: make([]byte, r.IntN(40))} },
	func(r *rand.Rand) any {
		return bson.Binary{Subtype: bson.TypeBinaryUUID, Data: append(make([]byte, 15), byte(r.IntN(60)))}
	},
	func(r *rand.Rand) any { return bson.Timestamp{T: 1 + r.Uint32N(9), I: r.Uint32N(9)} },
	func(r *rand.Rand) any {
		return shuffled(r, bson.D{{Key: "x", Value: r.Int32N(6)}, {Key: "y", Value: r.Int64N(6)}})
	},
}

// sortableKinds add the other values that have a place in an order.
var sortableKinds = append([]generator{
	oneOf(nil),
	oneOf(true, false),
	oneOf(int32(1), int64(1), 1.0, decimal("1.0"), 2.5),
	oneOf(math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 0.0, decimal("NaN"), decimal("1E+400")),
	oneOf(bson.DateTime(math.MaxInt64), bson.DateTime(math.MinInt64), bson.DateTime(0)),
	oneOf("a", "A", "b", "", "a\x00", bson.Symbol("a")),
	oneOf(bson.Binary{Subtype: 0x80, Data: []byte{1}}, bson.Binary{Subtype: bson.TypeBinaryMD5, Data: make([]byte, 16)}),
}, keyKinds...)

// unsortableKinds make the values that an order must refuse.
var unsortableKinds = []generator{
	oneOf(bson.A{}, bson.A{int32(1), int32(50)}, bson.A{int64(2)}),
	oneOf(bson.A{"a", nil, 1.0}, bson.A{bson.A{}}, bson.A{bson.D{{Key: "b", Value: 1.0}, {Key: "a", Value: int64(1)}}}),
	oneOf(bson.Regex{Pattern: "a", Options: "i"}, bson.JavaScript("1")),
	oneOf(bson.MinKey{}, bson.MaxKey{}, bson.Undefined{}),
}

func shuffled(random *rand.Rand, document bson.D) bson.D {
	random.Shuffle(len(document), func(i, j int) { document[i], document[j] = document[j], document[i] })
	return document
}

// blend returns the generator that draws from some of the kinds.
func blend(random *rand.Rand, kinds []generator, count int) generator {
	chosen := make([]generator, count)
	for at := range chosen {
		chosen[at] = kinds[random.IntN(len(kinds))]
	}
	return func(random *rand.Rand) any { return chosen[random.IntN(count)](random) }
}

// documentMaker returns the generator of one collection's documents. Their fields come in any order,
// and any but _id may be missing.
func documentMaker(random *rand.Rand) func() bson.D {
	key := blend(random, keyKinds, 1+random.IntN(2)*3)
	inner := blend(random, sortableKinds, 2)
	fields := []struct {
		name  string
		value generator
	}{
		{"one", blend(random, sortableKinds, 1)},
		{"two", blend(random, sortableKinds, 2)},
		{"many", blend(random, sortableKinds, 9)},
		{"odd", blend(random, append([]generator{inner}, unsortableKinds...), 3)},
		{"nested", func(r *rand.Rand) any {
			return shuffled(r, bson.D{{Key: "p", Value: inner(r)}, {Key: "q", Value: r.Int64N(3)}})
		}},
	}
	return func() bson.D {
		var document bson.D
		for _, f := range fields {
			if random.IntN(8) > 0 {
				document = append(document, bson.E{Key: f.name, Value: f.value(random)})
			}
		}
		return append(bson.D{{Key: "_id", Value: key(random)}}, shuffled(random, document)...)
	}
}
