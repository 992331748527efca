package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

type order struct {
	ID       string `json:"id,omitzero"`
	Version  int64  `json:"version,omitzero"`
	Customer string `json:"customer,omitzero"`
	Total    string `json:"total,omitzero"`
	Status   string `json:"status,omitzero"`
	Quantity int64  `json:"quantity,omitzero"`
}

type note struct {
	Version int64    `json:"version,omitzero"`
	Title   string   `json:"title"`
	Tags    []string `json:"tags"`
}

// tour makes every kind of call, and returns what each gave. run keeps its records apart from those
// of other tours.
func tour(ctx context.Context, run string) map[string]any {
	c := dial(ctx)
	defer c.Close()
	seen := map[string]any{}

	seen["ping"] = must(c.Ping(ctx, event.KeyRelRead)).Service
	for _, description := range must(c.Describe(ctx)) {
		if description.Name == "Notes" {
			seen["described"] = description
		}
	}

	orders := client.For[order](c, "Orders")
	first := order{ID: run, Customer: run, Total: "12.5"}
	seen["written"] = must(orders.Write(ctx, first, client.WithID(run)))
	seen["repeated"] = must(orders.Write(ctx, first, client.WithID(run)))
	seen["updated"] = must(orders.Update(ctx, run, client.Values{"status": "paid"}, client.IfVersion(1)))
	seen["incremented"] = must(orders.Inc(ctx, run, client.Values{"quantity": int64(9007199254740993)}))

	_, err := orders.Delete(ctx, run, client.IfVersion(1))
	seen["stale"] = cause(err).Code
	_, err = orders.Get(ctx, run+"-missing")
	seen["missing"] = cause(err).Code
	_, err = orders.Write(ctx, order{})
	seen["invalid"] = cause(err)

	replies := c.DoAll(ctx, []event.Request{
		{Op: event.OpWrite, Template: "Orders", Data: rawJSON(`{"customer":%q,"total":2}`, run)},
		{Op: event.OpWrite, Template: "Orders", Key: rawJSON("%q", run), Data: rawJSON(`{"customer":"taken"}`)},
	})
	seen["bundle"] = []bool{replies[0].OK, replies[1].OK}
	seen["transaction"] = must(c.Transaction(ctx, []event.Step{
		{Name: "order", Op: event.OpWrite, Template: "Orders", Data: rawJSON(`{"customer":%q,"total":1}`, run)},
		{Op: event.OpUpdate, Template: "Orders", KeyRef: "order", Inc: rawJSON(`{"total":2}`)},
	})).Counts

	var found []order
	query := client.Query{Where: event.Filter{"customer": run, "total": event.Filter{"gte": "2"}}, Order: []string{"-total"}, PageSize: 2}
	for record, err := range orders.Find(ctx, query) {
		check(err)
		found = append(found, record)
	}
	seen["found"] = found
	seen["called"] = must(c.Call(ctx, "Procedures", "add_quantity", client.Values{"which": 404})).Out

	notes := client.For[note](c, "Notes")
	must(notes.Upsert(ctx, run, note{Title: run, Tags: []string{"a", "b"}}))
	must(notes.Delete(ctx, run))
	seen["restored"] = must(notes.Restore(ctx, run))
	seen["cool"] = must(client.For[order](c, "Sales_rec").Cool().Get(ctx, "3"))

	// The write is sent with no reply address, so only its change shows that it was applied.
	send := func() {
		must(c.Send(ctx, event.Request{Op: event.OpWrite, Template: "Counters_rec", Key: rawJSON("%q", run), Data: rawJSON(`{"n":7}`)}))
	}
	seen["sent"] = changes(ctx, client.Watch{Templates: []string{"Counters_rec"}, OnReady: send}, run, 1)[0]
	return seen
}

// cause returns the error of a call that must be refused.
func cause(err error) *event.Error {
	var refusal *event.Error
	if !errors.As(err, &refusal) {
		panic(fmt.Sprintf("got %v; want an *event.Error", err))
	}
	return refusal
}

func rawJSON(format string, arguments ...any) json.RawMessage {
	return fmt.Appendf(nil, format, arguments...)
}
