package dev

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/cli/devdir"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const exampleOrder = `{"customer":"Ada","total":12.5}`

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

// printBanner prints the stack's addresses and some commands to try. It hides the passwords, which
// are in endpoints.json.
func (r *run) printBanner(endpoints devdir.Endpoints, took time.Duration) {
	var text strings.Builder
	row := func(name, value string) { fmt.Fprintf(&text, "  %-10s %s\n", name, value) }
	nodes := namesOf(r.nodes)
	servesHTTP := slices.Contains(nodes, "appserver") && endpoints.API != ""

	fmt.Fprintf(&text, "\nBEDS is ready, in %.1f s\n\n", took.Seconds())
	if servesHTTP {
		row("API", endpoints.API+"   (OpenAPI at /openapi.json)")
	}
	if slices.Contains(nodes, "admin") && endpoints.Console != "" {
		row("Console", endpoints.Console)
	}
	if r.demo {
		row("Demo", "a small shop is at work, failures included; open the console to watch")
	}
	if len(nodes) == 0 {
		row("Nodes", "none; start each with --config "+shellWord(r.dir.Config()))
	}
	row("RabbitMQ", config.Secret(endpoints.AMQP).String())
	row("MariaDB", config.Secret(r.stack.MariaDBDSN(database)).String())
	row("MongoDB", endpoints.MongoDB.URI+"   ("+r.stack.MongoDBEngine()+")")
	if reason := r.stack.WhyFerretDB(); reason != "" {
		row("", "FerretDB stands in for MongoDB. It is slower, and scans for every query.")
		row("", "Why: "+reason)
	}
	row("Passwords", r.dir.Join("endpoints.json"))
	row("Templates", r.settings.Templates.Dir+"   (after editing: beds node reload all)")
	if len(nodes) > 0 {
		row("Node logs", r.dir.Join(nodeLog))
	}
	if overrides := r.settings.Sources[1:]; len(overrides) > 0 {
		row("Overrides", strings.Join(overrides, ", "))
	}
	if slices.Contains(nodes, "appserver") {
		text.WriteString("\nTry:\n\n")
		for _, line := range r.examples(endpoints.API, servesHTTP) {
			text.WriteString("  " + line + "\n")
		}
	}
	fmt.Fprint(r.stdout, text.String()+"\nCtrl-C stops it.\n")
}

// examples returns commands to try, chosen to work with the templates being served.
func (r *run) examples(api string, servesHTTP bool) []string {
	name := template.Logger.Name
	if own := slices.Concat(r.served.In(template.Rel), r.served.In(template.Rec)); len(own) > 0 {
		name = own[0].Name
	}
	curl := "curl " + api + "/v1/data/" + name
	if r.servesExampleOrders() {
		name = "Orders"
		curl = "curl " + api + `/v1/data/Orders -H 'Content-Type: application/json' -d '` + exampleOrder + "'"
	}
	lines := []string{programName() + " fetch " + name, programName() + " logs --follow"}
	if servesHTTP {
		return append([]string{curl}, lines...)
	}
	return lines
}

// servesExampleOrders reports whether there is an Orders template that accepts exampleOrder.
func (r *run) servesExampleOrders() bool {
	orders, missing := r.served.Lookup("Orders")
	if missing != nil {
		return false
	}
	_, refused := orders.NewChange(&event.Request{Op: event.OpWrite, Data: []byte(exampleOrder)})
	return refused == nil
}

// programName is "beds" if that is on PATH, and otherwise the way this program was called.
func programName() string {
	if _, err := exec.LookPath("beds"); err == nil {
		return "beds"
	}
	return shellWord(os.Args[0])
}

// shellWord quotes text for a shell, if it needs quoting.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
