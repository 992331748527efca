// Command shop is a program as a user of the first release would have written it. The upgrade tests
// build it against each release and against today's pkg/. Never change it to suit a change in pkg/:
// a user's program would not follow.
//
//	shop tour RUN                          use the client, and print what it saw as JSON
//	shop log SPOOL MESSAGE                 ship one log event
//	shop subscribe NAME TEMPLATE           make a durable subscription
//	shop changes NAME TEMPLATE KEY COUNT   print that many of its changes to one record
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"log/slog"
	"os"
	"strconv"
	"time"

	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/client"
)

var urls = []string{os.Getenv("SHOP_AMQP_URL")}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	arguments := os.Args[2:]
	switch os.Args[1] {
	case "tour":
		printJSON(tour(ctx, arguments[0]))
		shipLog(ctx, "", arguments[0])
	case "log":
		shipLog(ctx, arguments[0], arguments[1])
	case "subscribe":
		subscribe(ctx, arguments[0], arguments[1])
	case "changes":
		count := must(strconv.Atoi(arguments[3]))
		watch := client.Watch{Subscription: arguments[0], Templates: []string{arguments[1]}}
		printJSON(changes(ctx, watch, arguments[2], count))
	default:
		log.Fatalf("there is no command %q", os.Args[1])
	}
}

func dial(ctx context.Context) *client.Client {
	return must(client.Dial(ctx, client.Config{URLs: urls, Name: "shop"}))
}

func shipLog(ctx context.Context, spool, message string) {
	shipper := must(bedslog.New(bedslog.Config{URLs: urls, Service: "shop", SpoolDir: spool}))
	slog.New(shipper.Handler(nil)).Warn(message, "left", 3)
	check(shipper.Flush(ctx))
	check(shipper.Close(ctx))
}

func printJSON(value any) {
	fmt.Println(string(must(json.Marshal(value))))
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
