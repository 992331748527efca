package dev

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	shopOrders   = "ShopOrders"
	shopProducts = "ShopProducts"
	// pastOrders is how many orders the shop starts with, so that its first job has work to show.
	pastOrders = 120
)

type product struct {
	sku, name, tag string
	cents          int
}

var products = []product{
	{"lamp", "Reading lamp", "light", 3490}, {"quilt", "Wool quilt", "bedding", 12900}, {"pillow", "Down pillow", "bedding", 4250},
	{"sheets", "Linen sheets", "bedding", 8999}, {"clock", "Alarm clock", "light", 1995}, {"frame", "Oak bed frame", "furniture", 64900},
}

var invoicing = route.Definition{
	Name: "shop-invoices", Source: route.Source{Keys: []string{event.ChangeKey(shopOrders, event.OpUpdate)}}, NoRoute: "drop",
	Destinations: []route.Destination{{
		Name: "invoices", Key: event.KeyRelWrite, When: `body.record.status == "paid"`,
		Body: `{op: "write", template: "ShopInvoices", data: {order_id: body.key, total: body.record.total}}`,
	}},
}

// shop is the demo's application: an ordinary client that makes a few mistakes on purpose.
type shop struct {
	*client.Client
	log *slog.Logger
}

func shopRequest(op event.Op, template, key string, data table) event.Request {
	r := event.Request{Op: op, Template: template, Actor: &event.Actor{ID: "shop"}}
	if key != "" {
		r.Key = encoded(key)
	}
	if data != nil {
		r.Data = encoded(data)
	}
	return r
}

func encoded(value any) json.RawMessage {
	text, _ := json.Marshal(value) // The shop's values are strings and integers.
	return text
}

func money(cents int) string { return fmt.Sprintf("%d.%02d", cents/100, cents%100) }

func newOrder() table {
	p := products[rand.IntN(len(products))]
	quantity := 1 + rand.IntN(3)
	return table{"customer": fmt.Sprintf("customer-%d", 1000+rand.IntN(400)), "product": p.sku, "quantity": quantity, "total": money(quantity * p.cents)}
}

func (s shop) run(ctx context.Context) error {
	if err := s.open(ctx); err != nil {
		return err
	}
	var work sync.WaitGroup
	repeat := func(interval time.Duration, step func()) {
		work.Go(func() {
			step()
			node.Every(ctx, interval, step)
		})
	}
	repeat(250*time.Millisecond, func() { s.browse(ctx) })
	repeat(time.Second, func() {
		if rand.Float64() < busyness() {
			work.Go(func() { s.sell(ctx) })
		}
	})
	mistakes := 0
	repeat(20*time.Second, func() {
		s.sendBadRequest(ctx, mistakes)
		mistakes++
	})
	repeat(3*time.Minute, func() {
		r := shopRequest(event.OpConsolidateRun, "ShopSales", "", nil)
		r.Args = encoded(event.JobArgs{Rate: 5})
		s.do(ctx, r)
	})
	work.Wait()
	return ctx.Err()
}

// open stores the shop's route, products and past orders. Their keys are fixed, so a second run adds nothing.
func (s shop) open(ctx context.Context) error {
	requests := []event.Request{{Op: event.OpRouteSet, Args: encoded(invoicing), Actor: &event.Actor{ID: "shop"}}}
	for _, p := range products {
		requests = append(requests, shopRequest(event.OpUpsert, shopProducts, p.sku, table{"name": p.name, "price": money(p.cents), "stock": 500, "tags": []string{p.tag}}))
	}
	for at := range pastOrders {
		order := newOrder()
		order["id"] = fmt.Sprintf("000-%03d", at+1)
		order["status"] = "shipped"
		requests = append(requests, shopRequest(event.OpWrite, shopOrders, "", order))
	}
	for _, reply := range s.DoAll(ctx, requests) {
		if err := reply.Err(); err != nil && !errors.Is(err, event.CodeConflict) {
			return err
		}
	}
	for at := range 5 {
		s.sendBadRequest(ctx, at)
	}
	s.log.Info("the shop is open", "products", len(products))
	return nil
}

// busyness is the shop's load, which rises and falls between 0.2 and 0.8.
func busyness() float64 { return 0.5 + 0.3*math.Sin(float64(time.Now().Unix())/20) }

func (s shop) do(ctx context.Context, r event.Request) bool {
	_, err := s.Do(ctx, r)
	if err != nil && ctx.Err() == nil {
		s.log.Warn("a request failed", "op", string(r.Op), "template", r.Template, "error", err.Error())
	}
	return err == nil
}

func (s shop) browse(ctx context.Context) {
	var reads []event.Request
	for range int(20*busyness()) + rand.IntN(4) {
		// A few of these orders do not exist.
		reads = append(reads, shopRequest(event.OpFetch, shopOrders, fmt.Sprintf("000-%03d", rand.IntN(pastOrders+1)), nil))
	}
	s.DoAll(ctx, append(reads, shopRequest(event.OpFetch, shopProducts, products[rand.IntN(len(products))].sku, nil)))
}

// sell places an order, takes its payment and ships it. The steps' log events form one tree.
func (s shop) sell(ctx context.Context) {
	id := ids.New()
	order := newOrder()
	order["id"] = id
	if !s.do(ctx, shopRequest(event.OpWrite, shopOrders, "", order)) {
		return
	}
	s.log.Info("order placed", "event_id", id, "customer", order["customer"], "product", order["product"], "total", order["total"])
	parent := id
	if rand.IntN(6) == 0 {
		parent = ids.New()
		s.log.Warn("the card was declined; trying again", "event_id", parent, "parent_id", id, "customer", order["customer"])
	}
	payment := rand.Int64()
	if !retry.Sleep(ctx, time.Second) || !s.do(ctx, shopRequest(event.OpUpdate, shopOrders, id, table{"status": "paid", "payment": payment})) {
		return
	}
	s.log.Info("payment taken", "parent_id", parent, "payment", payment, "total", order["total"])
	taking := shopRequest(event.OpUpdate, shopProducts, fmt.Sprint(order["product"]), nil)
	taking.Inc = fmt.Appendf(nil, `{"stock":-%d}`, order["quantity"])
	if retry.Sleep(ctx, 4*time.Second) && s.do(ctx, taking) && s.do(ctx, shopRequest(event.OpUpdate, shopOrders, id, table{"status": "shipped"})) {
		s.log.Info("order shipped", "parent_id", id, "product", order["product"])
	}
}

// sendBadRequest sends an invalid request without waiting for a reply, so it becomes a dead letter.
func (s shop) sendBadRequest(ctx context.Context, turn int) {
	order := newOrder()
	r := shopRequest(event.OpWrite, shopOrders, "", nil)
	switch turn % 4 {
	case 0, 2:
		order["status"] = "settled"
		order["payment"] = rand.Int64()
	case 1:
		order["total"] = "19.995"
	case 3:
		r = shopRequest(event.OpUpdate, shopProducts, "hammock", nil)
		order = table{"price": "59.00"}
	}
	r.Data = encoded(order)
	if id, err := s.Send(ctx, r); err == nil {
		s.log.Error("the old till sent a request that it could not check", "request_id", id, "template", r.Template)
	}
}
