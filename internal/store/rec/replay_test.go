package rec

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// delivery is a request, and whether an operator replays it.
type delivery struct {
	request string
	replay  bool
}

// Late copies of a request, its replays and an edited replay run one command at a time in a seeded
// order, with crashes between commands. The first try was refused, or crashed at some point.
func TestInterleavedReplaysEditsAndLateCopiesApplyOnce(t *testing.T) {
	set, err := template.Load(fstest.MapFS{"t.toml": {Data: []byte("name = \"T\"\nstore = \"rec\"\n[fields]\nn = \"integer\"\n")}}, ".", "ms")
	if err != nil {
		t.Fatal(err)
	}
	base := openWatched(t, set, gate)
	if err := base.Probe(t.Context()); err != nil {
		t.Fatal(err)
	}
	winners := map[int64]int{}
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { winners[interleaveReplays(t, base, seed)]++ })
	}
	if winners[1] == 0 || winners[100] == 0 {
		t.Errorf("the original and the edit should each win at times: %v", winners)
	}
}

func interleaveReplays(t *testing.T, base *Store, seed int) (sum int64) {
	tpl, random := base.templates[0], rand.New(rand.NewPCG(uint64(seed), 1))
	a, b := fmt.Sprint("a", seed), fmt.Sprint("b", seed)
	target := fmt.Sprintf(`"key":%q`, a)
	if seed%3 == 2 {
		target = fmt.Sprintf(`"where":{"id":%q}`, a)
	}
	original := fmt.Sprintf(`{"id":"r%d","op":"update",%s,"inc":{"n":1}}`, seed, target)
	edit := fmt.Sprintf(`{"id":"r%d","op":"update","key":%q,"inc":{"n":100}}`, seed, b)
	if seed%3 == 0 {
		base.Write(t.Context(), newWrites(t, tpl, []string{original}))
	}
	for _, key := range []string{a, b} {
		base.Write(t.Context(), newWrites(t, tpl, []string{fmt.Sprintf(`{"id":%q,"op":"write","key":%q,"data":{"n":0}}`, key, key)}))
	}

	waiting := []delivery{{original, false}, {original, false}, {edit, true}, {edit, true}, {original, true}}
	random.Shuffle(len(waiting)-1, func(i, j int) { waiting[i], waiting[j] = waiting[j], waiting[i] })
	var running []*runner
	carries := map[*runner]delivery{}
	for len(waiting)+len(running) > 0 {
		if len(running) < 3 && len(waiting) > 0 {
			r := deliver(t, base, waiting[0])
			running, carries[r], waiting = append(running, r), waiting[0], waiting[1:]
			continue
		}
		at := random.IntN(len(running))
		r := running[at]
		// A late copy is slow as well as unlucky, so that a replay meets its open claim.
		if !carries[r].replay && random.IntN(3) > 0 {
			continue
		}
		r.turn <- random.IntN(25) > 0
		if !<-r.stopped {
			continue
		}
		running = slices.Delete(running, at, at+1)
		if r.crashed {
			waiting = append(waiting, carries[r])
		} else if err := r.writes[0].Err; err != nil {
			t.Fatal(err)
		}
	}

	err := base.Get(t.Context(), tpl, []string{a, b}, false, func(r template.Record) bool { sum += r[tpl.Field("n").Index].Int; return true })
	if err != nil || sum != 1 && sum != 100 {
		t.Errorf("the records add up to %d (%v); want the original's 1 or the edit's 100", sum, err)
	}
	return sum
}

func deliver(t *testing.T, base *Store, d delivery) *runner {
	r := &runner{turn: make(chan bool), stopped: make(chan bool), writes: newWrites(t, base.templates[0], []string{d.request})}
	node := newStore(base.db, base.templates)
	go func() {
		defer func() { r.stopped <- true }()
		ctx := context.WithValue(t.Context(), runnerKey{}, r)
		store.Apply(ctx, node, r.writes)
		store.FollowUp(ctx, node, r.writes, func(int) bool { return d.replay })
	}()
	<-r.stopped
	return r
}
