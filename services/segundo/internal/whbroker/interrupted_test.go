package whbroker

import (
	"fmt"
	"testing"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

func TestAMoveSurvivesACrashOrAFreezeAtEachStep(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{"rel": managedRel, "rec": "store = \"rec\"\n" + managed, "adopted rel": adoptedRel, "adopted rec": adoptedRec} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newScene(t, text)
			want := map[string]int64{}
			set := func(op event.Op, key string, n int) {
				s.write(op, key, n)
				want[key] = int64(n)
			}
			first := s.write(event.OpWrite, "still", 1)
			want["still"] = 1
			for trip, c := range []struct {
				to        event.Tier
				out, back fault
			}{
				{event.TierCool, fault{putStep, true}, fault{putStep, true}},
				{event.TierCool, fault{removeStep, true}, fault{removeStep, true}},
				{event.TierCool, fault{tidyStep, true}, fault{removeStep, false}},
				{event.TierCold, fault{removeStep, true}, fault{putStep, true}},
				{event.TierCold, fault{removeStep, false}, fault{putStep, false}},
			} {
				n := 10 * (trip + 1)
				for _, key := range []string{"updated", "deleted", "again"} {
					set(event.OpUpsert, key, n)
				}
				s.run(event.OpWarehouseRun, fmt.Sprintf(`{"from":"live","to":%q}`, c.to), c.out, func() {
					set(event.OpUpdate, "updated", n+1)
					s.write(event.OpDelete, "again", 0)
					set(event.OpWrite, "again", n+2)
					s.write(event.OpDelete, "deleted", 0)
					delete(want, "deleted")
				})
				s.expect(c.to, want)
				if name != "adopted rec" {
					// The record has left, and a late copy of its create must not bring it back.
					first.Result = store.Result{}
					s.live.Write(t.Context(), []*store.Write{first})
					if !first.Reply.Replayed {
						t.Fatalf("the create was applied again: %+v", first.Reply)
					}
				}
				s.run(event.OpWarehouseRestore, fmt.Sprintf(`{"from":%q}`, c.to), c.back, nil)
				s.expect(event.TierLive, want)
			}
		})
	}
}
