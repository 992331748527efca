package rel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// An ALTER that waits for a table blocks every query behind it. So it waits only briefly, and is retried.
const (
	alterWait  = " WAIT 1 "
	alterTries = 20
	alterPause = time.Second
)

const unknownColumn = 1054

// Inspect implements [store.Migrator].
func (s *Store) Inspect(ctx context.Context, t *template.Template) (*store.Shape, error) {
	bounded, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	columns, err := s.columns(bounded, t.Table)
	if err != nil || len(columns) == 0 {
		return nil, s.primary.classifyError(ctx, err)
	}
	shape := &store.Shape{}
	for at, kind := range newTable(t).columnTypes() {
		f := t.Fields[at]
		name := strings.ToLower(columnName(f))
		column, exists := columns[name]
		stored := store.StoredField{Name: columnName(f), Unfit: !exists || !column.holds(f, kind)}
		if exists {
			stored.Type = column.typeName(f, kind)
		}
		delete(columns, name)
		shape.Fields = append(shape.Fields, stored)
	}
	for name, column := range columns {
		if strings.HasPrefix(column.comment, typeComment) {
			shape.Leftovers = append(shape.Leftovers, name)
		}
	}
	slices.Sort(shape.Leftovers)
	shape.Indexes, err = s.texts(bounded, "SELECT DISTINCT index_name FROM information_schema.statistics WHERE table_schema = DATABASE() AND table_name = ?", t.Table)
	return shape, s.primary.classifyError(ctx, err)
}

// CountValues implements [store.Migrator].
func (s *Store) CountValues(ctx context.Context, t *template.Template, stored string) (count int64, err error) {
	err = s.primary.QueryRowContext(ctx, "SELECT COUNT("+quote(stored)+") FROM "+quote(t.Table)).Scan(&count)
	return count, s.primary.classifyError(ctx, err)
}

// Alter implements [store.Migrator]. MariaDB adds columns and indexes while the table is in use.
func (s *Store) Alter(ctx context.Context, t *template.Template, a store.Alteration) error {
	tb := newTable(t)
	alter := "ALTER TABLE " + tb.name + alterWait
	var text string
	switch a.Action {
	case store.CreateTable:
		text = tb.create()
	case store.AddField:
		text = alter + "ADD COLUMN IF NOT EXISTS " + tb.columnDefinitions()[a.Field.Index]
	case store.WidenField, store.RetypeField, store.ConvertField:
		text = alter + "MODIFY " + tb.columnDefinitions()[a.Field.Index]
	case store.DropField:
		text = alter + "DROP COLUMN IF EXISTS " + quote(a.Stored.Name)
	case store.PurgeDeleted:
		text = "DELETE FROM " + tb.name + " WHERE " + quote(a.Stored.Name) + " IS NOT NULL; " + alter + "DROP COLUMN IF EXISTS " + quote(a.Stored.Name)
	case store.AddIndex:
		text = alter + "ADD " + strings.Replace(tb.indexDefinition(a.Index), "KEY ", "KEY IF NOT EXISTS ", 1)
	case store.DropIndex:
		text = alter + "DROP KEY IF EXISTS " + quote(a.Stored.Name)
	case store.RebuildIndexes, store.RemoveHazard:
		return fmt.Errorf("BEDS cannot make this change in MariaDB: %s", a.Change)
	}
	_, err := s.primary.ExecContext(ctx, text)
	for try := 1; err != nil && try < alterTries && slices.Contains([]fault{lockTimeout, deadlock}, faultOf(err)) && retry.Sleep(ctx, alterPause); try++ {
		_, err = s.primary.ExecContext(ctx, text)
	}
	cause, refused := errors.AsType[*mysql.MySQLError](err)
	err = s.primary.classifyError(ctx, err)
	switch {
	case !refused || errors.Is(err, store.ErrUnreachable):
		return err
	case a.Action == store.PurgeDeleted && cause.Number == unknownColumn:
		return nil
	case faultOf(cause) == takenUniqueValue:
		// MariaDB's text would quote the value, which may be a hidden field's.
		return event.Errorf(event.CodeConflict, "", "some records have the same %s", a.Index)
	case faultOf(cause) == lockTimeout:
		return event.Errorf(event.CodeConflict, "", "a long transaction keeps %s in use; try again when it has ended", t.Table)
	}
	return event.Errorf(event.CodeConflict, "", "MariaDB refused: %s", cause.Message)
}

// Hazard implements [store.Migrator]. MariaDB has no hazards: Inspect shows all that matters.
func (s *Store) Hazard(context.Context, *template.Template) (*store.Hazard, error) { return nil, nil }
