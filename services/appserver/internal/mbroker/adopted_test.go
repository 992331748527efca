package mbroker_test

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/cli/importer"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

// ownedTables is a rig whose A and B are a DBA's tables, a and b, with one definition.
type ownedTables struct {
	rig
	db *sql.DB
}

func adopt(t *testing.T, definition, rest string) ownedTables {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.AppServer.Stores = []string{"rel"}
	db, err := sql.Open("mysql", settings.Rel.DSN.Reveal())
	r := ownedTables{rig{T: t}, db}
	r.must(err)
	t.Cleanup(func() { _ = db.Close() })
	var templates []string
	for _, table := range []string{"a", "b"} {
		r.exec("CREATE TABLE " + table + " " + strings.ReplaceAll(definition, "ITSELF", table))
		templates = append(templates, fmt.Sprintf("name = %q\ntable = %q\nstore = \"rel\"\nmanaged = false\n%s", strings.ToUpper(table), table, rest))
	}
	r.rig = start(t, settings, templates...)
	return r
}

func (r ownedTables) exec(statement string) {
	r.Helper()
	_, err := r.db.ExecContext(r.Context(), statement)
	r.must(err)
}

func (r ownedTables) lastCell(query string) (cell string) {
	r.Helper()
	r.must(r.db.QueryRowContext(r.Context(), query).Scan(new(string), &cell))
	return cell
}

const numbered = `primary_key = ["no"]
[fields]
no = { type = "integer", server_default = true }
name = { type = "string", required = true }
boss = "integer"
`

func TestGeneratedKeysFollowTheFileAndDoubleNothing(t *testing.T) {
	r := adopt(t, "(no INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(5) NOT NULL, boss INT)", numbered)
	const file = "name\nc\na\nc\ntoo long\n"
	r.load("A", file, plainly, "3 0 0 1")
	r.load("A", strings.Replace(file, "too long", "b", 1), plainly, "1 0 3 0")
	r.same(r.table("A", "no", "name"), "1,c 2,a 3,c 4,b")

	r.exec("UPDATE a SET name = 'z' WHERE no = 2")
	r.holds(r.load("A", file, plainly, "0 0 2 2"), "as the record 2, which now has other values")

	// The emptied table gives the same keys to another file's rows.
	r.exec("TRUNCATE a")
	r.load("A", "name\nx\ny\n", plainly, "2 0 0 0")
	r.load("A", file, plainly, "3 0 0 1")
	r.load("A", file, plainly, "0 0 3 1")
	r.same(r.table("A", "no", "name"), "1,x 2,y 3,c 4,a 5,c")
}

func TestConstraintsRejectOnlyTheirRows(t *testing.T) {
	r := adopt(t, "(no INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(5) NOT NULL UNIQUE CHECK (name <> 'bad'), boss INT, pin INT, FOREIGN KEY (boss) REFERENCES ITSELF (no))",
		numbered+`pin = { type = "integer", hidden = true }`)
	const file = "no,name,boss,pin\n1,a,2,7\n2,b,3,\n3,c,,\n4,C,,\n5,bad,,\n6,f,99,\n"
	r.load("A", file, importer.Import{DryRun: true}, "3 0 0 3")
	r.same(r.count("A"), "0")
	r.holds(r.load("A", file, plainly, "3 0 0 3"), "5,name,", "6,name,", "7,boss,")
	r.load("A", "no,name,boss\n1,new,\n2,b,3\n3,b,\n7,g,1\n", upsert, "1 1 1 1")
	r.same(r.table("A", "no", "name", "boss"), "1,new, 2,b,3 3,c, 7,g,1")
	r.same(r.lastCell("SELECT no, pin FROM a WHERE no = 1"), "7")
}

func TestTableWithoutTransactionsTakesRowsOneByOne(t *testing.T) {
	r := adopt(t, "(no INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(5) NOT NULL UNIQUE, boss INT) ENGINE=MyISAM", "transactional = false\nat_least_once = true\n"+numbered)
	r.load("A", "name\na\nb\n", importer.Import{DryRun: true}, "2 0 0 0")
	r.same(r.count("A"), "0")
	r.load("A", "name\na\na\nb\n", plainly, "2 0 0 1")
	r.load("A", "name\na\na\nb\n", plainly, "0 0 2 1")
}

func TestCopyOfADBAsTableHasItsChecksum(t *testing.T) {
	r := adopt(t, `(k1 BIGINT UNSIGNED, k2 VARCHAR(9), wide DECIMAL(65,30), at DATETIME(6), day DATE, span TIME(2), small FLOAT,
		state VARCHAR(9) DEFAULT 'new', twice DOUBLE AS (small * 2) STORED, PRIMARY KEY (k1, k2))`, `primary_key = ["k1", "k2"]
[fields]
k1 = { type = "integer", unsigned = true }
k2 = "string"
wide = { type = "decimal", precision = 65, scale = 30 }
at = { type = "datetime", scale = 6 }
day = "date"
span = { type = "time", scale = 2 }
small = { type = "float", bits = 32 }
state = { type = "string", server_default = true }
twice = { type = "float", read_only = true }
`)
	r.exec(`INSERT INTO a (k1, k2, wide, at, day, span, small, state) VALUES (0, '', NULL, NULL, NULL, NULL, NULL, NULL),
		(18446744073709551615, '=x', -99999999999999999999999999999999999.000000000000000000000000000001, '2025-01-31 12:00:00.000001', '2030-00-00', '-838:00:00.5', 1.1, ''),
		(0, 'b', 1.5, '0000-00-00 00:00:00', '0000-00-00', '13:05:00.25', 3e38, DEFAULT)`)
	for _, format := range []datafile.Format{datafile.CSV, datafile.TSV, datafile.JSON, datafile.JSONLines} {
		r.exec("TRUNCATE b")
		exported := r.export("A", datafile.WriteOptions{Format: format})
		r.load("B", exported, plainly, "3 0 0 0")
		r.same(r.lastCell("CHECKSUM TABLE b"), r.lastCell("CHECKSUM TABLE a"))
		r.load("B", exported, upsert, "0 0 3 0")
	}
}

func TestCollectionThatBEDSDoesNotManage(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.AppServer.Stores = []string{"rec"}
	r := rig{T: t}
	server, err := mongodb.Open(settings.Rec)
	r.must(err)
	db, err := server.Driver()
	r.must(err)
	defer func() { r.must(db.Client().Disconnect(t.Context())) }()
	_, err = db.Collection("a").InsertOne(t.Context(), bson.M{"name": "old"})
	r.must(err)
	r = start(t, settings, `name = "A"
table = "a"
store = "rec"
managed = false
at_least_once = true
primary_key = ["_id"]
[fields]
_id = { type = "string", format = "objectid", server_default = true }
name = "string"
`)
	r.load("A", "name\nb\nb\n", importer.Import{DryRun: true}, "2 0 0 0")
	r.load("A", "name\nb\nb\n", plainly, "2 0 0 0")
	r.load("A", "name\nb\nb\nc\n", plainly, "1 0 2 0")
	r.load("A", strings.Replace(r.export("A", datafile.WriteOptions{Format: datafile.CSV}), ",old", ",new", 1), upsert, "0 1 3 0")
	r.same(r.table("A", "name"), "b b c new")
}
