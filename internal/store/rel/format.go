package rel

import (
	"context"
	"fmt"

	"github.com/beds-go/beds/internal/store"
)

// upgrades are the steps of [store.Upgrade].
func (s *Store) upgrades() []func(context.Context) error {
	return []func(context.Context) error{
		s.ensureOwn,
	}
}

const formatTable = "beds_format"

// upgrade brings BEDS's own tables to this release's format. formatTable has a row for each version that
// the database has reached.
func (s *Store) upgrade(ctx context.Context) error {
	if err := s.ensure(ctx, formatTable, "CREATE TABLE IF NOT EXISTS "+formatTable+" (version INT PRIMARY KEY)"+tableOptions); err != nil {
		return err
	}
	var found int
	if err := s.primary.QueryRowContext(ctx, "SELECT COALESCE(MAX(version), 0) FROM "+formatTable).Scan(&found); err != nil {
		return err
	}
	if err := store.Upgrade(ctx, found, s.upgrades(), func(ctx context.Context, version int) error {
		_, err := s.primary.ExecContext(ctx, fmt.Sprintf("INSERT IGNORE INTO %s VALUES (%d)", formatTable, version))
		return err
	}); err != nil {
		return err
	}
	// If someone has dropped one of these tables, create it again so that writes can go on.
	return s.ensureOwn(ctx)
}
