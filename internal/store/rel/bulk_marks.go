package rel

import (
	"context"
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/beds-go/beds/internal/store"
)

// A mark identifies an imported row that has no key, so that importing it again does not double it.
// Usually the key is made from the mark. Where the server makes the keys, this table records which
// record came from each mark. The first import that needs it creates it, and it is never swept.
const (
	marksTable  = "beds_import_marks"
	createMarks = "CREATE TABLE IF NOT EXISTS " + marksTable + ` (
		scope BINARY(16) NOT NULL, mark VARBINARY(128) NOT NULL, record_key BLOB NOT NULL, key_sum BINARY(16) NOT NULL,
		PRIMARY KEY (scope, mark), KEY record (scope, key_sum))` + tableOptions
)

func marksOf(rows []*store.ImportRow) (marks []string) {
	for _, row := range rows {
		if row.Mark != "" {
			marks = append(marks, row.Mark)
		}
	}
	slices.Sort(marks)
	return marks
}

// readMarks locks the rows' marks, and returns the key that each had.
func (im *chunkImport) readMarks(ctx context.Context, rows []*store.ImportRow) (map[string]string, error) {
	marks := marksOf(rows)
	if len(marks) == 0 {
		return nil, nil
	}
	var query statement
	query.add("SELECT mark, record_key FROM " + marksTable + " FORCE INDEX (PRIMARY) WHERE scope = ")
	query.addBytes(im.Key.Scope[:])
	query.add(" AND mark IN ")
	query.addKeys(marks)
	query.add(" FOR UPDATE")
	found, err := im.tx.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	defer found.Close()
	im.marked = map[string]string{}
	for found.Next() {
		var mark, key string
		if err := found.Scan(&mark, &key); err != nil {
			return nil, err
		}
		im.marked[mark] = key
	}
	return im.marked, found.Err()
}

// writeMarks notes the keys made under marks. If another import has just noted one of the marks,
// the primary key refuses the transaction, and the next try skips that row.
func (im *chunkImport) writeMarks(ctx context.Context, made map[string]string) error {
	if len(made) == 0 || im.DryRun {
		return nil
	}
	marks := slices.Sorted(maps.Keys(made))
	sums := make([][]byte, len(marks))
	for at, mark := range marks {
		sum := sha256.Sum256([]byte(made[mark]))
		sums[at] = sum[:len(store.Digest{})]
	}
	// A table that was emptied gives out its keys again, so older marks for these keys are deleted.
	// So are these marks' own older entries.
	var reused, stale statement
	for _, s := range []*statement{&reused, &stale} {
		s.add("DELETE FROM " + marksTable + " WHERE scope = ")
		s.addBytes(im.Key.Scope[:])
	}
	reused.add(" AND key_sum IN (")
	for at, sum := range sums {
		reused.separate(at, ",")
		reused.addBytes(sum)
	}
	reused.add(")")
	err := im.tx.exec(ctx, &reused)
	known := slices.DeleteFunc(slices.Clone(marks), func(mark string) bool { return im.marked[mark] == "" })
	if err == nil && len(known) > 0 {
		stale.add(" AND mark IN ")
		stale.addKeys(known)
		err = im.tx.exec(ctx, &stale)
	}
	if err != nil {
		return err
	}
	return im.tx.insertRows(ctx, "INSERT INTO "+marksTable+" (scope, mark, record_key, key_sum) VALUES ", "", len(marks), func(s *statement, at int) {
		s.add("(")
		for part, value := range [][]byte{im.Key.Scope[:], []byte(marks[at]), []byte(made[marks[at]]), sums[at]} {
			s.separate(part, ",")
			s.addBytes(value)
		}
		s.add(")")
	})
}
