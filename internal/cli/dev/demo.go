package dev

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/client"
)

// demoLife is how long the demo runs. A forgotten one would fill FerretDB, which scans for every query.
const demoLife = time.Hour

var demoTemplates = map[string]string{
	"ShopProducts.toml": `name = "ShopProducts"
store = "rec"
audit = true

[fields]
name  = { type = "string", required = true }
price = { type = "decimal", scale = 2, required = true }
stock = "integer"
tags  = { type = "list", of = "string" }
`,
	"ShopOrders.toml": `name = "ShopOrders"
store = "rel"
audit = true
changes = true

[fields]
customer = { type = "string", required = true, max_length = 120 }
product  = { type = "string", required = true }
quantity = { type = "integer", min = 1, default = 1 }
total    = { type = "decimal", scale = 2, required = true }
status   = { type = "string", enum = ["new", "paid", "shipped"], default = "new" }
payment  = "integer"

[[indexes]]
fields = ["status", "-created"]

[[rollups]]
name = "ShopSales"
group_by = ["product"]
measures = { orders = "count", revenue = "sum(total)" }
`,
	"ShopInvoices.toml": `name = "ShopInvoices"
store = "rel"

[fields]
order_id = { type = "string", required = true }
total    = { type = "decimal", scale = 2, required = true }
`,
}

// checkDemo checks that the demo has the nodes it needs. It refuses --templates, because the demo
// would add its files to that folder.
func (r *run) checkDemo() error {
	if r.templates != "" {
		return errors.New("--demo adds templates to the stack's own folder, so it does not take --templates")
	}
	for _, name := range []string{"admin", "appserver", "segundo"} {
		if !slices.Contains(namesOf(r.nodes), name) {
			return fmt.Errorf("--demo needs %s, which --nodes leaves out", name)
		}
	}
	return nil
}

// addDemoTemplates writes the demo's templates that are missing. The user may have edited the others.
func addDemoTemplates(dir string) (err error) {
	for name, text := range demoTemplates {
		path := filepath.Join(dir, name)
		if _, absent := os.Lstat(path); errors.Is(absent, fs.ErrNotExist) {
			err = errors.Join(err, os.WriteFile(path, []byte(text), 0o600))
		}
	}
	return err
}

// startDemo runs the shop in the background until stop is called. If the shop fails, the stack keeps running.
func (r *run) startDemo(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithTimeout(ctx, demoLife)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err := r.runShop(ctx)
		if ctx.Err() == nil {
			fmt.Fprintf(r.stderr, "The demo has stopped, and the stack goes on: %v\n", err)
		} else if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			fmt.Fprintln(r.stdout, "The demo has run for an hour and stopped. The stack goes on.")
		}
	}()
	return func() {
		cancel()
		<-ended
	}
}

func (r *run) runShop(ctx context.Context) error {
	settings, err := r.settings.Broker.Client("the demo's shop")
	if err != nil {
		return err
	}
	c, err := client.Dial(ctx, settings)
	if err != nil {
		return err
	}
	defer c.Close()
	shipper, err := bedslog.New(bedslog.Config{URLs: settings.URLs, ExchangePrefix: settings.ExchangePrefix, Service: "shop", Node: "shop-1", Env: envName})
	if err != nil {
		return err
	}
	defer shipper.Close(ctx)
	return shop{c, slog.New(shipper.Handler(nil))}.run(ctx)
}
