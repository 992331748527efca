package mbroker_test

import (
	"database/sql"
	"testing"

	"github.com/beds-go/beds/internal/cli/importer"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

func TestImportIntoManagedTable(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, reason string
		// rule is what a DBA runs to keep n positive.
		rule []string
	}{
		{"rejects only the row that fails a check", "positive", []string{
			"ALTER TABLE a ADD CONSTRAINT positive CHECK (n > 0)",
		}},
		{"rejects only the row that a trigger refuses", "n is too low", []string{
			"CREATE TRIGGER low BEFORE INSERT ON a FOR EACH ROW IF NEW.n < 1 THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'n is too low'; END IF",
		}},
		{"rejects only the row that breaks a foreign key", "known_number", []string{
			"CREATE TABLE numbers (n BIGINT PRIMARY KEY)",
			"INSERT INTO numbers VALUES (1), (3)",
			"ALTER TABLE a ADD CONSTRAINT known_number FOREIGN KEY (n) REFERENCES numbers (n)",
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			settings := nodetest.Config(t)
			settings.AppServer.Stores = []string{"rel"}
			r := start(t, settings, "name = \"A\"\ntable = \"a\"\nstore = \"rel\"\n"+plainFields)
			r.same(r.count("A"), "0") // Once the node answers, it has made the table.
			db, err := sql.Open("mysql", settings.Rel.DSN.Reveal())
			r.must(err)
			defer db.Close()
			for _, statement := range c.rule {
				ownedTables{r, db}.exec(statement)
			}

			const file = "id,name,n\na,Ada,1\nb,Bob,-2\nc,Cy,3\n"
			r.load("A", file, importer.Import{DryRun: true}, "2 0 0 1")
			r.holds(r.load("A", file, plainly, "2 0 0 1"), "\n3,,", "MariaDB refused the change to A", c.reason)
			r.same(r.table("A", "name", "n"), "Ada,1 Cy,3")

			r.load("A", "id,name,n\na,Ada,-1\nc,Cy,1\n", upsert, "0 1 0 1")
			r.same(r.table("A", "name", "n"), "Ada,1 Cy,1")
		})
	}
}
