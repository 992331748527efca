package system

import (
	"fmt"
	"testing"

	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestLogs_SentWhileNoAdminRunsAreStoredOnce(t *testing.T) {
	t.Parallel()
	const perSpell = 200
	settings := nodetest.Config(t)
	c, spool := nodetest.Client(t, settings), t.TempDir()
	want := map[string]int{}
	openShipper := func() *bedslog.Shipper {
		shipper, err := bedslog.New(bedslog.Config{URLs: settings.Broker.Addresses(), Service: "shop", SpoolDir: spool, OnTrouble: func(error) {}})
		rig.Must(t, err)
		return shipper
	}
	// Each spell has an application that logs and ends, a Logger write, and a life of appServer.
	appServer := rig.Start(t, rig.AppServer, settings)
	spell := func(name string) {
		shipper := openShipper()
		for n := range perSpell {
			message := fmt.Sprint(name, " ", n)
			_, err := shipper.Write(jsonf(`{"message":%q}`, message))
			rig.Must(t, err)
			want["shop: "+message]++
		}
		rig.Must(t, shipper.Close(t.Context()))
		_, err := c.Send(t.Context(), event.Request{Op: event.OpWrite, Template: "Logger", Data: jsonf(`{"service":"till","message":%q}`, name)})
		rig.Must(t, err)
		want["till: "+name]++
		appServer.Stop()
		appServer.Restart()
		want["appServer: stopped"]++
	}
	count := func() (got map[string]int, complete bool) {
		got, complete = map[string]int{}, true
		for _, log := range storedLogs(t, settings) {
			got[log.Service+": "+log.Message]++
		}
		for line, times := range want {
			complete = complete && got[line] >= times
		}
		return got, complete
	}

	spell("before the first start")
	admin := rig.Start(t, rig.Admin, settings)
	heir := openShipper()
	rig.Await(t, "the early events", func() bool { _, complete := count(); return complete })
	rig.Must(t, heir.Close(t.Context()))

	admin.Kill()
	spell("while down")
	admin.Restart()
	want["appServer: IPL 7/7: ready"] = 3
	rig.Await(t, "the later events", func() bool { _, complete := count(); return complete })

	// What admin logs as it stops stays queued, so a barrier stands in for an empty queue.
	_, err := c.Do(t.Context(), event.Request{Op: event.OpWrite, Template: "Logger", Data: jsonf(`{"message":"last"}`)})
	rig.Must(t, err)
	admin.Stop()
	got, _ := count()
	for line, times := range want {
		if got[line] != times {
			t.Errorf("%q is stored %d times; want %d", line, got[line], times)
		}
	}
	noDeadLetters(t, settings, event.KeyLog)
}
