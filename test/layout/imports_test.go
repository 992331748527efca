// Package layout checks the rules that keep the packages apart.
package layout

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

const module = "github.com/beds-go/beds/"

// A package that matches from may not depend, even indirectly, on one that matches to.
var rules = []struct{ why, from, to, except string }{
	{why: "base has only leaves", from: `^internal/base/`, to: `^(internal|services|cmd)/`, except: `^internal/base/`},
	{why: "pkg is public, and rests on base and protocol alone", from: `^(pkg/|internal/protocol)`, to: `^(internal|services|cmd)/`, except: `^internal/(base/|protocol$)`},
	{why: "pkg links no database driver", from: `^pkg/`, to: `mongo-driver|go-sql-driver`},
	{why: "the wire format does no I/O", from: `^pkg/event$`, to: `amqp091|^net$`},
	{why: "shared plumbing knows no service", from: `^internal/`, to: `^(services|cmd)/`},
	{why: "no service imports another", from: `^services/admin`, to: `^services/`, except: `^services/admin`},
	{why: "no service imports another", from: `^services/appserver`, to: `^services/`, except: `^services/appserver`},
	{why: "no service imports another", from: `^services/segundo`, to: `^services/`, except: `^services/segundo`},
	{why: "no service imports another", from: `^services/tercero`, to: `^services/`, except: `^services/tercero`},
	{why: "the bus knows nothing of templates or stores", from: `^internal/(bus|worker)$`, to: `^internal/(template|store)`},
	{why: "stores know nothing of queues", from: `^internal/store`, to: `^internal/(bus|worker)`},
	{why: "FerretDB is for the dev stack alone", from: `^(cmd/beds-|services/|pkg/)`, to: `FerretDB`},
}

func TestImportsPointOneWay(t *testing.T) {
	output, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	listing := strings.ReplaceAll(regexp.MustCompile(` internal/\S+`).ReplaceAllString(string(output), ""), module, "")
	for _, rule := range rules {
		from, to, checked := regexp.MustCompile(rule.from), regexp.MustCompile(rule.to), 0
		for line := range strings.Lines(listing) {
			names := strings.Fields(line)
			if !from.MatchString(names[0]) {
				continue
			}
			checked++
			for _, dependency := range names[1:] {
				if to.MatchString(dependency) && (rule.except == "" || !regexp.MustCompile(rule.except).MatchString(dependency)) {
					t.Errorf("%s depends on %s, but %s", names[0], dependency, rule.why)
				}
			}
		}
		if checked == 0 {
			t.Errorf("no package matches %s", rule.from)
		}
	}
}
