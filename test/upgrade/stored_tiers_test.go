//go:build upgrade

package upgrade

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/test/internal/rig"
)

// spreadOverTiers warehouses a template that has two records of 2020, two of 2021 and one of 2022:
// the first two go to cold files and the next two to the cool tier. Its change restores them, and
// all five must then be as they were.
func spreadOverTiers(t *testing.T, c *cluster, store, template, ageField string) stored {
	fetch := fmt.Sprintf(`{"op":"fetch","template":%q}`, template)
	original := decode[reply](t, c.do(t, store+".read", fetch)).Records
	if len(original) != 5 {
		t.Fatalf("%s has %d records; want 5", template, len(original))
	}
	move := `{"op":"warehouse.run","template":%q,"args":{"age_field":%q,"before":%q,"to":%q}}`
	expect(t, runJob(t, c, fmt.Sprintf(move, template, ageField, "2021-01-01", "cold")), `{"written":2,"left":0}`)
	expect(t, runJob(t, c, fmt.Sprintf(move, template, ageField, "2022-01-01", "cool")), `{"written":2,"left":0}`)

	cool := fmt.Sprintf(`{"op":"fetch","template":%q,"tier":"cool","limit":1}`, template)
	answers := &recording{cluster: c}
	answers.record(t, "the cool records", "mig", cool, fmt.Sprintf("[%s,%s]", original[2], original[3]))
	answers.record(t, "the live record", store+".read", fetch, fmt.Sprintf("[%s]", original[4]))

	restore := func(t *testing.T) {
		for _, tier := range []string{"cool", "cold"} {
			t.Run("restore from "+tier, func(t *testing.T) {
				request := fmt.Sprintf(`{"op":"warehouse.restore","template":%q,"args":{"from":%q}}`, template, tier)
				expect(t, runJob(t, c, request), `{"written":2,"left":0}`)
				expect(t, runJob(t, c, request), `{"written":0,"left":0}`)
			})
		}
		t.Run("the records are as they were", func(t *testing.T) {
			expect(t, c.do(t, store+".read", fetch), `{"records":`+encode(t, original)+`}`)
			expect(t, c.do(t, "mig", cool), `{"count":0}`)
		})
	}
	return stored{read: answers.verify, change: restore}
}

func storeTiers(t *testing.T, c *cluster, store string) stored {
	write := store + ".write"
	sale := `{"id":"sale-%[2]d","op":"write","template":"Sales_%[1]s","key":"%[2]d",
		"data":{"region":"north","total":"%[2]d.25","sold":"%[3]sT00:00:00.001Z","detail":{"z":9007199254740993},"secret":"kept"}}`
	var creates []receipt
	for i, day := range []string{"2020-01-01", "2020-02-01", "2021-01-01", "2021-01-31", "2022-01-01"} {
		creates = append(creates, receipt{"the create of " + day, fmt.Sprintf(sale, store, i+1, day), `{"ok":true}`})
	}
	repeatCreates := leaveReceipts(t, c, write, creates)
	tiers := spreadOverTiers(t, c, store, "Sales_"+store, "sold")

	consolidate := in(store, `{"op":"consolidate.run","template":"Revenue_STORE"}`)
	expect(t, runJob(t, c, consolidate), `{"written":2}`)
	rollup := &recording{cluster: c}
	rollup.record(t, "the rollup", store+".read", in(store, `{"op":"fetch","template":"Revenue_STORE","limit":1,"select":["id","month","sales","revenue","average"]}`),
		`[{"month":"2021-01-01","sales":2,"revenue":"7.50","average":"3.750000"},{"month":"2022-01-01","sales":1,"revenue":"5.25"}]`)

	read := func(t *testing.T) {
		// A late copy of a create must not bring back a record that has moved.
		repeatCreates(t)
		tiers.read(t)
		rollup.verify(t)
	}
	change := func(t *testing.T) {
		t.Run("a new run of the rollup gives the same rows", func(t *testing.T) {
			expect(t, runJob(t, c, consolidate), `{"written":2}`)
			rollup.verify(t)
		})
		tiers.change(t)
		// The field is immutable, so only the value that it has can be written to it.
		t.Run("hidden values came back", func(t *testing.T) {
			request := in(store, `{"op":"update","template":"Sales_STORE","where":{"region":"north"},"data":{"secret":"kept"}}`)
			expect(t, c.do(t, write, request), `{"count":5}`)
		})
	}
	return stored{read: read, change: change}
}

func storeAdoptedTableTiers(t *testing.T, c *cluster) stored {
	return spreadOverTiers(t, c, "rel", "shipment", "shipped")
}

func storeAdoptedCollectionTiers(t *testing.T, c *cluster) stored {
	tiers := spreadOverTiers(t, c, "rec", "members", "joined")
	change := func(t *testing.T) {
		tiers.change(t)
		// The collection's owner reads it directly, and sees the type of each value.
		t.Run("the BSON values are as they were", func(t *testing.T) {
			got := listFields(t, rig.Documents[bson.Raw](t, c.mongo.Collection("members")))
			want := listFields(t, adoptedDocuments(t))
			if got != want {
				t.Errorf("the fields are\n%s\nwant\n%s", got, want)
			}
		})
	}
	return stored{read: tiers.read, change: change}
}

// listFields spells each top-level field of the documents as a line of Extended JSON. The lines are
// sorted, because the cold files of format 1 do not record the order of a document's fields.
func listFields(t *testing.T, documents []bson.Raw) string {
	var lines []string
	for _, document := range documents {
		fields, err := document.Elements()
		rig.Must(t, err)
		for _, field := range fields {
			lines = append(lines, fmt.Sprintf("%s %s", document.Lookup("_id"), field))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}
