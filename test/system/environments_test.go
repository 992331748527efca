package system

import (
	"slices"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestEnvironments_NeverSeeEachOthersMessages(t *testing.T) {
	t.Parallel()
	t.Run("a vhost each", func(t *testing.T) {
		t.Parallel()
		staysApart(t, environment(t, "dev"), environment(t, "qa"))
	})
	t.Run("one vhost", func(t *testing.T) {
		t.Parallel()
		dev, qa := environment(t, "dev"), environment(t, "qa")
		qa.Broker.URL = dev.Broker.URL
		// With dev's log queue there, anything that the refused node ships would be kept.
		rig.Start(t, rig.Admin, dev).Stop()
		refusesToStart(t, rig.AppServer, qa, `belongs to the queue_tag "dev_"`, "a vhost of its own", "exchange_prefix")

		qa.Broker.ExchangePrefix = "qa."
		staysApart(t, dev, qa)
	})
}

// environment has the name and tag of a shipped environment, on the test servers.
func environment(t *testing.T, name string) *config.Config {
	shipped, err := config.Load(config.Options{Env: name, Environ: []string{}})
	rig.Must(t, err)
	settings := nodetest.Config(t)
	settings.ID, settings.Broker.QueueTag = shipped.ID, shipped.Broker.QueueTag
	return settings
}

func staysApart(t *testing.T, environments ...*config.Config) {
	const each = 20
	var nodes []*rig.Node
	for _, settings := range environments {
		nodes = append(nodes, rig.Start(t, rig.AppServer, settings), rig.Start(t, rig.Admin, settings))
	}
	for _, settings := range environments {
		c, name := nodetest.Client(t, settings), settings.ID.EnvName
		pong, err := c.Ping(t.Context(), event.KeyRelWrite)
		rig.Must(t, err)
		if pong.Env != name || pong.Queue != name+"_rel.write" {
			t.Errorf("a ping in %s was answered by %+v", name, pong)
		}
		allOK(t, c.DoAll(t.Context(), slices.Repeat([]event.Request{
			{Op: event.OpWrite, Template: "Orders", Data: jsonf(`{"customer":%q}`, name)},
			{Op: event.OpWrite, Template: "Notes", Data: jsonf(`{"title":%q}`, name)},
			{Op: event.OpWrite, Template: "Logger", Data: jsonf(`{"service":"shop","env":%q,"message":%[1]q}`, name)},
		}, each)))
	}
	for at, settings := range environments {
		rig.Finish(t, settings, []string{event.KeyRelWrite, event.KeyRecWrite}, nodes[2*at])
	}

	for _, settings := range environments {
		name := settings.ID.EnvName
		stored := map[string][]string{"Orders": rig.Column[string](t, rig.SQL(t, settings.Rel), "SELECT customer FROM msOrders")}
		for _, note := range rig.Documents[struct{ Title string }](t, rig.Mongo(t, settings.Rec).Collection("msNotes")) {
			stored["Notes"] = append(stored["Notes"], note.Title)
		}
		for _, log := range storedLogs(t, settings) {
			if log.Env != name {
				t.Errorf("%s stored %+v", name, log)
			} else if log.Service == "shop" {
				stored["Logger"] = append(stored["Logger"], log.Message)
			}
		}
		for _, template := range []string{"Orders", "Notes", "Logger"} {
			if !slices.Equal(stored[template], slices.Repeat([]string{name}, each)) {
				t.Errorf("%s of %s holds %v; want its own %d", template, name, stored[template], each)
			}
		}
	}
}
