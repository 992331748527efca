package system

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

var shopTables = []string{
	`CREATE TABLE Invoice (InvoiceId int AUTO_INCREMENT PRIMARY KEY, Day datetime NOT NULL, Country varchar(20) CHARSET latin1, Total decimal(10,2), Notes json,
		Doubled decimal(11,2) AS (Total * 2) VIRTUAL, Touched timestamp(6) DEFAULT NOW(6) ON UPDATE NOW(6), UNIQUE (Day))`,
	`CREATE TABLE Line (Code varchar(9), InvoiceId int, Price float, PRIMARY KEY (Code, InvoiceId), FOREIGN KEY (InvoiceId) REFERENCES Invoice (InvoiceId) ON DELETE CASCADE)`,
	`INSERT INTO Invoice (Day, Country, Total, Notes) SELECT '2022-01-01' + INTERVAL seq * 2 DAY, ELT(seq % 4, 'USA', 'usa', 'Türkiye'), seq * 0.99, ELT(seq % 3, 'null', ' {"a":\n1} ') FROM seq_1_to_300`,
	`INSERT INTO Line SELECT ELT(seq % 3 + 1, 'a', 'B', 'é,'), seq DIV 3 + 1, seq / 7 FROM seq_0_to_899`,
	`CREATE TABLE Track (TrackId int PRIMARY KEY, Name varchar(40) NOT NULL, Bytes bigint, UnitPrice decimal(10,2))`, `CREATE TABLE TrackAgain LIKE Track`,
	`INSERT INTO Track SELECT seq, CONCAT('Dvořák \\ 🎸 ', seq), IF(seq % 5, 9007199254740993 + seq, NULL), seq / 100 FROM seq_1_to_120`,
}

func adopted(name, key, fields string) string {
	return fmt.Sprintf("name = %q\nstore = \"rel\"\nmanaged = false\nprimary_key = [%s]\n[fields]\n%s", name, key, fields)
}

const (
	invoiceFields = `InvoiceId = "integer"
Day = "datetime"
Country = "string"
Total = { type = "decimal", scale = 2 }
Notes = "json"
Doubled = { type = "decimal", scale = 2, read_only = true }
Touched = { type = "datetime", scale = 6 }
[[rollups]]
name = "Countries"
group_by = ["Country"]
measures = { invoices = "count", total = "sum(Total)" }`
	shopTrackFields = "TrackId = \"integer\"\nName = \"string\"\nBytes = \"integer\"\nUnitPrice = { type = \"decimal\", scale = 2 }"
	songs           = "name = \"Songs\"\nstore = \"rec\"\n[fields]\ntitle = \"string\"\nbytes = \"integer\"\nunit_price = { type = \"decimal\", scale = 2 }"
	visits          = "name = \"Visits\"\nstore = \"rec\"\nmanaged = false\nat_least_once = true\nprimary_key = [\"_id\"]\n[fields]\n_id = { type = \"string\", format = \"objectid\" }\nn = \"integer\""
)

func TestJobs_OnAdoptedTables(t *testing.T) {
	t.Parallel()
	settings := jobSettings(t, adopted("Invoice", `"InvoiceId"`, invoiceFields), songs, visits,
		adopted("Line", `"Code", "InvoiceId"`, "Code = \"string\"\nInvoiceId = \"integer\"\nPrice = { type = \"float\", bits = 32 }"),
		adopted("Track", `"TrackId"`, shopTrackFields), adopted("TrackAgain", `"TrackId"`, shopTrackFields))
	r := jobsRig{T: t, settings: settings}
	r.sql(shopTables...)
	documents := rig.Mongo(t, settings.Rec).Collection("Visits")
	_, err := documents.InsertMany(t.Context(), []bson.D{{{Key: "n", Value: int32(1)}}, {{Key: "n", Value: int64(2)}, {Key: "undeclared", Value: bson.A{nil, "x"}}}})
	rig.Must(t, err)
	segundo := rig.Launch(t, rig.Segundo, settings)
	rig.Start(t, rig.AppServer, settings)
	segundo.AwaitReady()
	r.Client = nodetest.Client(t, settings)
	db := rig.SQL(t, settings.Rel)
	rows := func(r jobsRig, table, columns string) string {
		return fmt.Sprint(rig.Column[string](r, db, "SELECT CONCAT_WS('|', "+columns+") FROM "+table+" ORDER BY 1"))
	}

	r.sub("invoices go after their lines, and keep their rollup", func(r jobsRig) {
		const old = `"args":{"age_field":"Day","before":"2023-01-01"%s}`
		shop := func() string {
			return rows(r, "Invoice", "InvoiceId, Day, Country, Total, QUOTE(Notes), Doubled, Touched") + rows(r, "Line", "Code, InvoiceId, CAST(Price AS DOUBLE)")
		}
		const countries = `{"Country":null,"invoices":75,"total":"11286.00"}
{"Country":"Türkiye","invoices":75,"total":"11211.75"}
{"Country":"USA","invoices":75,"total":"11063.25"}
{"Country":"usa","invoices":75,"total":"11137.50"}`
		rollUp := func() {
			r.finish(4, 0, event.OpConsolidateRun, "Countries", "")
			r.same(r.shown("Countries", `"select":["Country","invoices","total"]`), countries)
		}
		before := shop()
		rollUp()
		r.finish(0, 182, event.OpWarehouseRun, "Invoice", old, `,"dry_run":true`)
		held := r.finish(0, 182, event.OpWarehouseRun, "Invoice", old, "")
		contains(r.T, fmt.Sprint(len(held.Problems), held.Problems[0]), "100 {1 rows of Line refer to it")
		r.finish(546, 0, event.OpWarehouseRun, "Line", `"where":{"InvoiceId":{"lte":182}}`)
		r.finish(182, 0, event.OpWarehouseRun, "Invoice", old, "")
		rollUp()
		r.finish(300, 0, event.OpWarehouseRun, "Line", `"where":{"InvoiceId":{"lte":100}},"args":{"to":"cold"}`)
		contains(r.T, r.finish(0, 6, event.OpWarehouseRestore, "Line", `"where":{"InvoiceId":{"in":[1,182]}}`).Problems[0].Reason, "foreign key")
		r.finish(182, 0, event.OpWarehouseRestore, "Invoice", "")
		r.finish(546, 0, event.OpWarehouseRestore, "Line", "")
		rollUp()
		r.same(shop(), before)

		r.sql("ALTER TABLE Line ADD COLUMN Remark text")
		failed := r.end(r.job(event.OpWarehouseRun, "Line", `"where":{"InvoiceId":1}`))
		contains(r.T, string(failed.State)+failed.Error, "failed", "`remark`, whose values would be lost")
	})
	r.sub("tracks go to rec and back unchanged", func(r jobsRig) {
		r.finish(120, 0, event.OpMigrateRun, "Track", `"args":{"to":"Songs","map":{"Name":"title"}}`)
		r.do(event.OpWrite, "Songs", `"key":"no number","data":{"title":"x"}`)
		back := r.finish(120, 1, event.OpMigrateRun, "Songs", `"args":{"to":"TrackAgain","map":{"title":"Name"}}`)
		contains(r.T, fmt.Sprint(back.Problems), "no number TrackId, taken from id, is not a number")
		const columns = "TrackId, Name, QUOTE(Bytes), UnitPrice"
		r.same(rows(r, "TrackAgain", columns), rows(r, "Track", columns))
	})
	r.sub("a document keeps the fields that its template lacks", func(r jobsRig) {
		before := fmt.Sprint(rig.Documents[bson.Raw](r, documents))
		r.finish(2, 0, event.OpWarehouseRun, "Visits", `"where":{"n":{"gt":0}}`)
		r.same(r.do(event.OpFetch, "Visits", `"tier":"cool"`).Count, 2)
		kept := r.finish(0, 1, event.OpWarehouseRun, "Visits", `"where":{"n":2},"args":{"to":"cold"}`)
		contains(r.T, kept.Problems[0].Reason, "fields that its template lacks")
		r.finish(2, 0, event.OpWarehouseRestore, "Visits", "")
		r.same(rig.Documents[bson.Raw](r, documents), before)
	})
}

func TestSchedules_FollowAReload(t *testing.T) {
	t.Parallel()
	const scheduled = "\nnote = \"string\"\n[warehouse]\nolder_than = \"0s\"\nwhere = { note = { is = \"null\" } }\nschedule = \"@every 1s\"\n" +
		"[[rollups]]\nname = \"Count\"\nmeasures = { n = \"count\" }\nschedule = \"@every 1s\""
	settings := jobSettings(t, onStore("T", "rel", plain))
	settings.Rec, settings.AppServer.Stores, settings.AppServer.Pools.MBroker = config.Rec{}, []string{"rel"}, 1
	settings.Segundo.RollupGrace = config.Duration(nodetest.WaitTimeout)
	nodes := []*rig.Node{rig.Launch(t, rig.Segundo, settings), rig.Launch(t, rig.Segundo, settings), rig.Launch(t, rig.AppServer, settings), rig.Launch(t, rig.Admin, settings)}
	for _, n := range nodes {
		n.AwaitReady()
	}
	r := jobsRig{T: t, Client: nodetest.Client(t, settings), settings: settings}
	r.fill("T_rel", 3, func(int) string { return `{"n":1}` })
	r.finish(1, 0, event.OpWarehouseRun, "T_rel", `"where":{"id":"0000"}`)
	r.same(r.do(event.OpFetch, "T_rel", `"tier":"cool"`).Count, 1)

	text := onStore("T", "rel", plain+scheduled+"\n[[rollups]]\nname = \"Each\"\ngroup_by = { record = \"id\" }\nmeasures = { n = \"sum(n)\" }")
	rig.Must(t, os.WriteFile(filepath.Join(settings.Templates.Dir, "a.toml"), []byte(text), 0o600))
	r.do(event.OpSchemaApply, "T_rel", `"args":{"files":{"a.toml":%q}}`, text)
	r.sql(`UPDATE msT_rel SET note = 'stays' WHERE id = '0002'`)
	rig.Await(t, "every node to reload", func() bool { return r.do(event.OpNodeReload, "", `"args":{"node":"all"}`).Count == 3 })
	rig.Await(t, "the schedules to run", func() bool {
		return r.do(event.OpFetch, "T_rel", `"tier":"cool","select":["note"]`).Count == 2 && r.shown("Count", `"select":["n"]`) == `{"n":3}` &&
			r.do(event.OpJobList, "Count", "").Count >= 3
	})
	r.same(r.shown("T_rel", `"select":["note"]`), `{"note":"stays"}`)

	// A reader stays in its run while another is published.
	r.finish(3, 0, event.OpConsolidateRun, "Each", "")
	page := r.do(event.OpFetch, "Each", `"limit":2`)
	r.do(event.OpUpdate, "T_rel", `"key":"0002","data":{"n":7}`)
	r.finish(3, 0, event.OpConsolidateRun, "Each", "")
	r.same(r.shown("Each", `"select":["n"],"cursor":%q`, page.Cursor)+r.shown("Each", `"select":["n"],"where":{"record":"0002"}`), `{"n":1}{"n":7}`)
}

func TestWarehouse_MayNotBeTheLiveDatabase(t *testing.T) {
	t.Parallel()
	settings := jobSettings(t, onStore("T", "rel", plain), onStore("T", "rec", plain))
	settings.Segundo.Warehouse.Rel.DSN, settings.Segundo.Warehouse.Rec = settings.Rel.DSN, settings.Rec
	segundo := rig.Start(t, rig.Segundo, settings)
	r := jobsRig{T: t, Client: nodetest.Client(t, settings), settings: settings}
	for _, name := range []string{"T_rel", "T_rec"} {
		job := r.end(r.job(event.OpWarehouseRun, name, `"args":{"older_than":"0s"}`))
		contains(t, string(job.State)+job.Error, "failed", "leads to the live database")
	}
	segundo.Stop()
	settings.Rel.DSN, settings.Rec, settings.Segundo.Warehouse = "", config.Rec{}, config.Warehouse{}
	rig.Start(t, rig.Segundo, settings)
	r.refuses(event.CodeInvalid, "rel.dsn is not set", event.OpWarehouseRestore, "T_rel", "")
}
