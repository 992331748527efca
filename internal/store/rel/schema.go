package rel

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

const (
	// exactCollation counts case and trailing spaces, and sorts by code point.
	exactCollation = "utf8mb4_nopad_bin"
	tableOptions   = " ENGINE=InnoDB ROW_FORMAT=DYNAMIC DEFAULT CHARSET=utf8mb4 COLLATE=" + exactCollation
)

// typeComment starts the comment of each column that BEDS has made, and the field's type follows.
const typeComment = "BEDS "

// prepare creates the tables that are missing. It alters none.
func (s *Store) prepare(ctx context.Context) error {
	err := s.upgrade(ctx)
	for _, tb := range s.ordered {
		if err == nil && tb.template.Managed {
			err = s.ensure(ctx, tb.template.Table, tb.create())
		}
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, store.ErrLaterFormat) || faultOf(err) == otherFault:
		return fmt.Errorf("%s %w: %w", s.primary.name, store.ErrSetup, err)
	}
	return s.primary.unusable(err)
}

type storedColumn struct{ kind, collation, comment string }

// ensure creates a table if it is missing. It looks first, so that an account without CREATE can use
// tables that exist.
func (s *Store) ensure(ctx context.Context, name, create string) error {
	ctx, cancel := context.WithTimeout(ctx, workTimeout+s.lockWait)
	defer cancel()
	if columns, err := s.columns(ctx, name); err != nil || len(columns) > 0 {
		return err
	}
	if _, err := s.primary.ExecContext(ctx, create); err != nil {
		return fmt.Errorf("create the table %s: %w", name, err)
	}
	return nil
}

func (s *Store) columns(ctx context.Context, table string) (map[string]storedColumn, error) {
	rows, err := s.texts(ctx, "SELECT CONCAT_WS('\t', column_name, column_type, IFNULL(collation_name, ''), column_comment) "+
		"FROM information_schema.columns WHERE table_schema = DATABASE() AND table_name = ?", table)
	columns := map[string]storedColumn{}
	for _, row := range rows {
		parts := strings.SplitN(row, "\t", 4)
		columns[strings.ToLower(parts[0])] = storedColumn{parts[1], parts[2], parts[3]}
	}
	return columns, err
}

func (s *Store) texts(ctx context.Context, query, argument string) ([]string, error) {
	rows, err := s.primary.QueryContext(ctx, query, argument)
	if err != nil {
		return nil, err
	}
	return scanTexts(rows)
}

func (tb *table) columnDefinitions() (definitions []string) {
	for at, kind := range tb.columnTypes() {
		f := tb.template.Fields[at]
		if strings.HasPrefix(kind, "varchar") || strings.HasSuffix(kind, "text") {
			kind += " COLLATE " + exactCollation
		}
		if f.NeverNull() {
			kind += " NOT NULL"
		}
		definitions = append(definitions, tb.columns[at]+" "+kind+" COMMENT '"+typeComment+store.TypeName(f)+"'")
	}
	return definitions
}

func (tb *table) create() string {
	parts := tb.columnDefinitions()
	parts = append(parts, "PRIMARY KEY ("+tb.key+")")
	for _, index := range tb.template.Indexes {
		parts = append(parts, tb.indexDefinition(index))
	}
	return "CREATE TABLE IF NOT EXISTS " + tb.name + " (" + strings.Join(parts, ", ") + ")" + tableOptions
}

func (tb *table) indexDefinition(index template.Index) string {
	var s statement
	if index.Unique {
		s.add("UNIQUE ")
	}
	s.add("KEY ", quote(store.IndexName(index)), " (")
	tb.addOrder(&s, tb.template.IndexOrder(index))
	return string(s.text) + ")"
}
