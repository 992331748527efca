package whbroker

import (
	"context"
	"fmt"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestAMoveNeverCascades(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ text, rule string }{"managed": {managedRel, "CASCADE"}, "adopted": {adoptedRel, "SET NULL"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScene(t, c.text)
			elsewhere, err := mysql.ParseDSN(testbed.MariaDB(t))
			s.must(err)
			child := elsewhere.DBName + ".Child"
			account := s.confine()
			s.write(event.OpWrite, "parent", 1)
			s.write(event.OpWrite, "childless", 2)

			// The account's grants suffice while there is no foreign key. One is added during the second move.
			s.run(event.OpWarehouseRun, "{}", fault{}, nil)
			s.run(event.OpWarehouseRestore, "{}", fault{}, nil)
			s.says(s.try(event.OpWarehouseRun, "{}", fault{}, func() {
				s.sql(fmt.Sprintf("CREATE TABLE %s SELECT id FROM %s WHERE n = 1; ALTER TABLE %[1]s MODIFY id %[3]s NULL, ADD FOREIGN KEY (id) REFERENCES %[4]s.%[2]s (id) ON DELETE %[5]s",
					child, s.template.Table, s.keyType(), account, c.rule))
			}), "failed", "REFERENCES ON *.*")
			s.expect(event.TierLive, map[string]int64{"parent": 1, "childless": 2})

			s.sql("GRANT REFERENCES ON *.* TO " + account + "; GRANT SELECT ON " + child + " TO " + account)
			job := s.try(event.OpWarehouseRun, "{}", fault{}, nil)
			s.says(job, "done", "parent rows of Child refer to it")
			var children int
			s.must(s.db.QueryRow("SELECT COUNT(id) FROM " + child).Scan(&children))
			if children != 1 || job.Written != 1 {
				t.Errorf("%d children have their parent after %+v", children, job)
			}
		})
	}
}

// confine makes the jobs use an account that sees only the live database. The account has the database's name.
func (s *scene) confine() (account string) {
	dsn, err := mysql.ParseDSN(s.settings.Rel.DSN.Reveal())
	s.must(err)
	dsn.User, dsn.Passwd = dsn.DBName, "test-password"
	s.sql(fmt.Sprintf("GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, ALTER, INDEX ON %s.* TO %[1]s IDENTIFIED BY '%s'", dsn.User, dsn.Passwd))
	s.Cleanup(func() {
		_, err := s.db.ExecContext(context.Background(), "DROP USER "+dsn.User)
		s.must(err)
	})
	s.settings.Rel.DSN = config.Secret(dsn.FormatDSN())
	return dsn.User
}

func (s *scene) keyType() (spelling string) {
	s.must(s.db.QueryRow("SELECT CONCAT(column_type, ' COLLATE ', collation_name) FROM information_schema.columns "+
		"WHERE table_schema = DATABASE() AND table_name = ? AND column_name = 'id'", s.template.Table).Scan(&spelling))
	return spelling
}
