//go:build upgrade

package upgrade

import "testing"

// stored holds the checks of one kind of stored thing.
type stored struct {
	// read checks that it is whole. It changes nothing, and runs at every stage of the upgrade.
	read func(*testing.T)
	// change goes on using it. It runs once, at the end, when today's nodes are alone. It may be nil.
	change func(*testing.T)
}

// kind is a kind of thing that a release stores.
type kind struct {
	name string
	// store stores it through the released nodes, and returns the checks for later.
	store func(*testing.T, *cluster) stored
}

var kinds = []kind{
	onStore("rel", "records", storeRecords),
	onStore("rec", "records", storeRecords),
	onStore("rel", "receipts", storeReceipts),
	onStore("rec", "receipts", storeReceipts),
	onStore("rel", "cool and cold records", storeTiers),
	onStore("rec", "cool and cold records", storeTiers),
	onStore("rel", "changes and audit entries", storeChanges),
	onStore("rec", "changes and audit entries", storeChanges),
	onStore("rel", "dead letters", storeDeadLetters),
	onStore("rec", "dead letters", storeDeadLetters),
	{"transactions", storeTransactions},
	{"adopted tables", storeAdoptedTables},
	{"adopted collections", storeAdoptedCollections},
	{"an adopted table's cool and cold rows", storeAdoptedTableTiers},
	{"an adopted collection's cool and cold documents", storeAdoptedCollectionTiers},
	{"jobs", storeJobs},
	{"users and sessions", storeUsers},
	{"routes", storeRoutes},
	{"logs", storeLogs},
	{"schemas", storeSchemas},
}

// onStore makes a kind of something that each store holds.
func onStore(store, name string, storeIt func(*testing.T, *cluster, string) stored) kind {
	return kind{
		name:  name + " on " + store,
		store: func(t *testing.T, c *cluster) stored { return storeIt(t, c, store) },
	}
}

// storeEverything stores each kind with the release, and returns the checks in the order of kinds.
func storeEverything(t *testing.T, c *cluster) []stored {
	things := make([]stored, len(kinds))
	t.Run("the release stores", func(t *testing.T) {
		for i, kind := range kinds {
			t.Run(kind.name, func(t *testing.T) { things[i] = kind.store(t, c) })
		}
	})
	for i, thing := range things {
		if thing.read == nil {
			t.Fatalf("nothing was stored for %q; the stages depend on each other, so run them all", kinds[i].name)
		}
	}
	return things
}

func readEverything(t *testing.T, things []stored) {
	for i, thing := range things {
		t.Run(kinds[i].name, thing.read)
	}
}

func changeEverything(t *testing.T, things []stored) {
	for i, thing := range things {
		if thing.change != nil {
			t.Run(kinds[i].name, thing.change)
		}
	}
}
