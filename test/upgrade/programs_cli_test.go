//go:build upgrade

package upgrade

import (
	"crypto/rand"
	"strings"
	"testing"
)

// useCLI runs the command lines of a script that was written for the release, with a version's beds.
func useCLI(t *testing.T, c *cluster, v *version) {
	spell := strings.NewReplacer("RUN", rand.Text(), "NODE", nodeName(c.front, "appserver")).Replace
	// Each want is JSON for [expect]. No argument holds a space.
	script := []struct{ line, input, want string }{
		{line: `write Orders --id RUN --key RUN {"customer":"RUN","total":12.5}`, want: `{"records":[{"total":"12.50","status":"new"}]}`},
		{line: `write Orders --id RUN --key RUN {"customer":"RUN","total":12.5}`, want: `{"replayed":true}`},
		{line: `update Orders RUN {"status":"paid"} --inc quantity=2 --if-version 1`, want: `{"records":[{"version":2,"quantity":2}]}`},
		{line: `import Orders --format csv`, input: "customer;total\nRUN;1,5\n", want: `{"created":1,"rejected":0}`},
		{line: `fetch Orders customer=eq.RUN order=total.desc limit=1 --all`, want: `{"records":[{"total":"12.50"},{"total":"1.50"}]}`},
		{line: `export Orders customer=eq.RUN order=total --format json`, want: `[{"total":"1.50"},{"total":"12.50"}]`},
		{line: `transaction`, input: `[{"op":"update","template":"Orders","key":"RUN","inc":{"quantity":1}}]`, want: `{"records":[{"quantity":3}]}`},
		{line: `call Procedures add_quantity {"which":404}`, want: `{"ok":true,"out":{"total":null}}`},
		{line: `warehouse run Orders customer=eq.RUN`, want: `{"state":"done","written":2}`},
		{line: `fetch Orders tier=cool customer=eq.RUN --count`, want: `{"total":2}`},
		{line: `warehouse restore Orders customer=eq.RUN`, want: `{"state":"done","written":2}`},
		{line: `delete Orders customer=eq.RUN max_affected=2`, want: `{"count":2}`},
		{line: `write Notes --upsert --key RUN {"title":"RUN","tags":["a"]}`, want: `{"records":[{"tags":["a"],"pinned":false}]}`},
		{line: `delete Notes RUN`, want: `{"count":1}`},
		{line: `delete Notes RUN --restore`, want: `{"records":[{"version":3}]}`},
		{line: `fetch Invoices_rel 1 --tenant initech`, want: `{"records":[{"n":3}]}`},
		{line: `user add RUN@cli.example --role support`, input: password + "\n", want: `{"roles":["support"]}`},
		{line: `user show RUN@cli.example`, want: `{"email":"RUN@cli.example"}`},
		{line: `jobs --template Events_rel --limit 1`, want: `[{"op":"warehouse.run","state":"done"}]`},
		{line: `route show stored`, want: `{"name":"stored","version":1}`},
		{line: `dlq --template Counters_rel`, want: `[{"code":"not_found","count":2}]`},
		{line: `logs --service stored --level warn`, want: `{"event_id":"log-2"}`},
		{line: `audit Counters_rec tracked`, want: `[{"op":"write"},{"op":"update"},{"op":"delete"}]`},
		{line: `ping rel.read`, want: `[{"service":"appServer"}]`},
		{line: `node reload NODE`, want: `[{"ok":true,"node":"NODE"}]`},
	}
	for _, step := range script {
		t.Run(step.line, func(t *testing.T) {
			command := c.cli(v, strings.Fields(spell(step.line))...)
			command.input = spell(step.input)
			expect(t, command.run(t), spell(step.want))
		})
	}
	t.Run("a refused request exits with 1", func(t *testing.T) {
		command := c.cli(v, "fetch", "Orders", "absent")
		command.exitCode = 1
		command.run(t)
	})
}
