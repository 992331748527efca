package mbroker_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/cli/importer"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

var (
	plainly = importer.Import{}
	upsert  = importer.Import{Upsert: true}
)

func TestAnyClientCanImportAndExport(t *testing.T) {
	onBothStores(t, uniqueFields, func(r rig, store string) {
		plain := nodetest.Plain(r, r.settings)
		const chunk = `{"id":"c1","op":"bulk.import","template":"a","data":[{"name":"a"},{"n":1},7,{"name":"a"},{"id":"k","name":"b"},{"id":"k","name":"b"}]}`
		const report = `"count":2,"records":[{"created":2,"replaced":0,"skipped":[5],"rejected":[{"row":1,"code":"invalid","field":"name","message":"name is required"},` +
			`{"row":2,"code":"invalid","message":"a row must be an object, not a number"},{"row":3,"code":"conflict","field":"name",`
		r.holds(plain.Ask(store+".write", chunk), `"ok":true,`+report)
		r.holds(plain.Ask(store+".obj", chunk), `"replayed":true,`+report)
		r.holds(plain.Ask(store+".obj", `{"id":"c1","op":"bulk.import","template":"A","data":[{"name":"z"}]}`), "already used")
		r.holds(plain.Ask(store+".read", `{"op":"bulk.export","template":"A","select":["name"],"order":["name"]}`), `"records":[{"name":"a"},{"name":"b"}]`)

		for members, cause := range map[string]string{
			`"data":{}`:                                      "an array of rows",
			`"data":[],"limit":1`:                            "does not take limit",
			`"data":[],"args":{"dryrun":true}`:               "dryrun",
			`"data":[{}],"args":{"marks":["a","b"]}`:         "2 marks for 1 rows",
			`"data":[{}` + strings.Repeat(",{}", 1000) + `]`: "too_large",
		} {
			r.holds(plain.Ask(store+".obj", `{"op":"bulk.import","template":"A",`+members+`}`), `"ok":false`, cause)
		}

		plain.Send(store+".obj", amqp.Publishing{Body: []byte(`{"op":"bulk.import","template":"B","data":[{"name":"kept"},{}]}`)})
		r.holds(fmt.Sprint(plain.Take(r.settings.Broker.QueueTag+store+".obj.dlq").Headers), "1 of its 2 rows were rejected")
		r.same(r.table("B", "name"), "kept")
	})
}

func TestRowsWithoutKeysAreNeverDoubledOrLost(t *testing.T) {
	onBothStores(t, plainFields, func(r rig, _ string) {
		const file = "name,n\na,1\na,1\n,2\nb,x\nc,3\n"
		rejected := r.load("A", file, plainly, "3 0 0 2")
		r.holds(rejected, "4,name,name is required,,2\n5,n,")
		r.load("A", file, plainly, "0 0 3 2")

		// Mended in a spreadsheet, which sorts and respells, and after a record was edited.
		r.do(`{"op":"update","template":"A","where":{"name":"c"},"data":{"n":4}}`)
		r.load("A", "N;Name\r\n3,0;c\r\n1;a\r\n1;a\r\n1;a\r\n", plainly, "1 0 3 0")
		r.load("A", strings.NewReplacer(",,2", ",d,2", ",x", ",5").Replace(rejected), plainly, "2 0 0 0")
		r.same(r.table("A", "name", "n"), "a,1 a,1 a,1 b,5 c,4 d,2")

		r.load("A", file, importer.Import{Batch: "february"}, "3 0 0 2")
		r.load("B", file, plainly, "3 0 0 2")
		r.do(`{"op":"delete","template":"A","where":{"version":{"gte":1}}}`)
		r.load("A", file, plainly, "3 0 0 2")
		r.same(r.table("A", "name", "n"), "a,1 a,1 c,3")
	})
}

func TestInterruptedImportIsFinishedByAnotherRun(t *testing.T) {
	onBothStores(t, "[fields]\nn = \"integer\"\npad = \"text\"\n", func(r rig, _ string) {
		// Long rows make many chunks of few records.
		var file strings.Builder
		file.WriteString("n,pad\n")
		for n := range 60 {
			fmt.Fprintf(&file, "%d,%s\n", n/2, strings.Repeat("x", 25_000))
		}
		r.interrupt("A", file.String())
		again := r.prepare("A", file.String(), plainly)
		r.must(again.Run(r.Context()))
		if again.Skipped == 0 || again.Created == 0 || again.Skipped+again.Created != 60 {
			r.Errorf("%d were created and %d skipped", again.Created, again.Skipped)
		}
		r.same(r.count("A"), "60")
	})
}

func TestDryRunForeseesWhatTheImportDoes(t *testing.T) {
	onBothStores(t, uniqueFields, func(r rig, _ string) {
		r.load("A", "id,name,n\n1,a,1\n2,b,2\n3,c,3\n", plainly, "3 0 0 0")
		const file = "id,name,n\n1,a,1\n2,b,20\n4,c,4\n5,e,5\n5,e,5\n5,e,50\n6,e,6\n7,this name is far too long,7\n,g,8\n"
		r.load("A", file, importer.Import{DryRun: true}, "2 0 2 5")
		r.load("A", file, importer.Import{DryRun: true, Upsert: true}, "2 2 2 3")
		r.same(r.table("A", "name", "n"), "a,1 b,2 c,3")

		r.holds(r.load("A", file, plainly, "2 0 2 5"), "3,id,", "an upsert replaces it", "4,name,A already has a record with the same name", "max_length")
		r.load("A", file, upsert, "0 2 4 3")
		r.same(r.table("A", "name", "version", "n"), "1,a,1 2,b,20 1,c,3 2,e,50 1,g,8")

		r.load("B", "name,n\na,1\na,2\na,3\na,4\na,5\na,6\n", plainly, "1 0 0 5")
		r.same(r.table("B", "name", "n"), "a,1")
	})
}

func TestUpsertKeepsWhatAnExportCannotHold(t *testing.T) {
	const fields = "soft_delete = true\n" + plainFields + "pin = { type = \"string\", hidden = true }\n"
	onBothStores(t, fields, func(r rig, _ string) {
		r.load("A", "id,name,n,pin\n1,a,1,1234\n2,b,2,\n", plainly, "2 0 0 0")
		r.do(`{"op":"update","template":"A","key":"1","inc":{"n":1}}`)
		exported := r.export("A", datafile.WriteOptions{Format: datafile.CSV})
		r.load("A", exported, upsert, "0 0 2 0")

		r.do(`{"op":"delete","template":"A","key":"2"}`)
		r.holds(r.load("A", exported, plainly, "0 0 1 1"), "soft-deleted")
		r.load("A", strings.Replace(exported, ",a,", ",edited,", 1), upsert, "0 2 0 0")
		r.same(r.table("A", "id", "version", "deleted", "name"), "1,3,edited, 2,3,b,")
		// A row is skipped only if all that it gives is stored.
		r.load("A", "id,name,pin\n1,edited,1234\n1,edited,9\n", plainly, "0 0 1 1")
	})
}

const everyType = `soft_delete = true
[fields]
string = "string"
text = "text"
state = { type = "string", default = "new" }
integer = "integer"
float = "float"
decimal = { type = "decimal", scale = 3 }
boolean = "boolean"
datetime = "datetime"
date = "date"
binary = "binary"
json = "json"
list = { type = "list", of = "string" }
home = { type = "object", fields = { city = { type = "string", default = "Oslo" }, geo = { type = "object", fields = { lat = "float" } } } }
`

func TestExportThenImportIsLossless(t *testing.T) {
	for _, o := range []datafile.WriteOptions{{Format: "csv"}, {Format: "tsv", BOM: true}, {Format: "json", Gzip: true}, {Format: "jsonl"}} {
		t.Run(string(o.Format), func(t *testing.T) {
			onBothStores(t, everyType, func(r rig, _ string) {
				for _, data := range []string{
					`{"id":"nulls","state":null}`,
					`{"id":" =empty ","string":"","text":"","state":"","binary":"","json":"","list":[],"home":{"city":null}}`,
					`{"id":"Total","string":"=1+1","text":"'=a\r\n\"b\",\t\u0000","state":"\\N","integer":-9223372036854775808,"float":-1.7976931348623157e308,` +
						`"decimal":"-999999999999999.999","boolean":false,"datetime":"0001-01-01T00:00:00.001Z","date":"9999-12-31","binary":"+/8=",` +
						`"json":{"b": 1.0, "a":[12345678901234567890123]},"list":["","a,b","\""],"home":{"geo":{}}}`,
					`{"id":"gone","string":"Zoe\u0308 ","float":1.125,"decimal":"1.234","json":-1,"home":{"city":"-x","geo":{"lat":5e-324}}}`,
				} {
					r.do(`{"op":"write","template":"A","data":` + data + `}`)
				}
				r.do(`{"op":"delete","template":"A","key":"gone"}`)
				r.load("B", r.export("A", o), plainly, "4 0 0 0")
				exact := datafile.WriteOptions{Format: datafile.JSON}
				r.same(r.export("B", exact), r.export("A", exact))
				r.same(r.count("B"), "3")
				r.load("A", r.export("B", o), upsert, "0 0 4 0")
			})
		})
	}
}

func TestImportRestsOnNoReceipt(t *testing.T) {
	onBothStores(t, plainFields, func(r rig, kind string) {
		const file = "id,name\nk,a\n,b\n,b\n"
		r.load("A", file, plainly, "3 0 0 0")
		s := openStore(r, kind)
		swept, err := s.Sweep(r.Context(), time.Now().Add(time.Hour))
		r.must(err)
		if kind == "rel" && swept != 1 {
			r.Errorf("one chunk left %d receipts", swept)
		}
		r.load("A", file, plainly, "0 0 3 0")
	})
}

func openStore(r rig, kind string) (s store.Store) {
	var err error
	if kind == "rel" {
		s, err = rel.Open(r.settings.Rel, nil, nil)
	} else {
		s, err = rec.Open(r.settings.Rec, nil)
	}
	r.must(err)
	r.Cleanup(s.Close)
	return s
}
