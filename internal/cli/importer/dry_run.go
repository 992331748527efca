package importer

import (
	"fmt"
	"hash/maphash"
	"strings"

	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/pkg/event"
)

// earlierRows remembers the earlier rows of a dry run. The store cannot, because a dry run stores nothing.
type earlierRows struct {
	// values maps the hash of a key to the hash of its row's values.
	// holders maps the hash of a unique value to the hash of the key of the row that has it.
	values, holders map[uint64]uint64
}

// checkDryRun checks a row of a dry run against the earlier rows of the file. If one of those decides
// its outcome, by having the same key or unique value, it counts that outcome and returns false.
func (im *Import) checkDryRun(row *datafile.Row) (send bool) {
	if im.seen.values == nil {
		im.seen = earlierRows{map[uint64]uint64{}, map[uint64]uint64{}}
	}
	at := place{row.Number, row.Line}
	key := uint64(row.Number)
	values := maphash.Bytes(seed, row.Identity)
	if len(row.Key) > 0 {
		key = maphash.Bytes(seed, row.Key)
		earlier, repeated := im.seen.values[key]
		switch {
		case !repeated:
			im.seen.values[key] = values
		case earlier == values:
			im.skip(at, false)
		case im.Upsert:
			im.Replaced++
			im.seen.values[key] = values
		default:
			im.reject(at, datafile.Fault{Field: im.Template.PrimaryKey[0], Reason: "an earlier row has the same key and other values"})
		}
		if repeated {
			return false
		}
	}
	for number, index := range im.Template.Indexes {
		hash, whole := uniqueValue(row, number, index)
		if !whole {
			continue
		}
		if holder, taken := im.seen.holders[hash]; taken && holder != key {
			im.reject(at, datafile.Fault{Field: strings.TrimPrefix(index.Fields[0], "-"), Reason: fmt.Sprintf("an earlier row has the same %s, which must be unique", strings.Join(index.Fields, ", "))})
			return false
		}
		im.seen.holders[hash] = key
	}
	return true
}

// uniqueValue hashes a row's values for a unique index. whole is false if the index is not unique,
// or the row lacks one of its fields.
func uniqueValue(row *datafile.Row, number int, index event.IndexDescription) (hash uint64, whole bool) {
	if !index.Unique {
		return 0, false
	}
	text := []byte{byte(number)}
	for _, path := range index.Fields {
		value := row.Value(strings.TrimPrefix(path, "-"))
		if value == nil {
			return 0, false
		}
		text = append(append(text, value...), ',')
	}
	return maphash.Bytes(seed, text), true
}
