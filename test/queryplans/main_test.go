//go:build mongod

// Package queryplans checks that MongoDB serves the nodes' queries from indexes. It runs the real
// nodes on filled collections, uses every feature, and judges each command that the profiler saw.
package queryplans

import (
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// step is one use of a feature. Steps run in order, and a step may rely on what earlier ones changed.
type step struct {
	name string
	run  func(*testing.T, *environment)
}

func TestEveryQueryUsesAnIndex(t *testing.T) {
	env := startFilledEnvironment(t)
	profiler := startProfiler(t, env)
	review := newReview()

	steps := slices.Concat(recordSteps, logSteps, auditSteps, deadLetterSteps, userSteps, jobSteps, clusterSteps, retentionSteps)
	for _, s := range steps {
		t.Run(s.name, func(t *testing.T) {
			s.run(t, env)
			for _, fault := range review.judge(t, profiler.newQueries(t)) {
				t.Error(fault)
			}
		})
	}

	t.Run("every expected operation was seen", review.checkOperations)
	t.Run("every allowed scan was needed", review.checkAllowedScans)
	t.Run("every background index was used", env.checkIndexesUsed)
	t.Run("a dropped index is noticed, and the next start builds it again", func(t *testing.T) {
		rig.Must(t, env.collection("msAudit").Indexes().DropOne(t.Context(), "actor_time"))
		searchAudit(t, env, `{"actor.id":"rare"}`)
		faults := strings.Join(review.judge(t, profiler.newQueries(t)), "\n")
		if !strings.Contains(faults, "actor.id") {
			t.Errorf("want a fault in the search by actor; got %q", faults)
		}

		env.restart(rig.Admin)
		env.awaitBackgroundIndexes(t)
		searchAudit(t, env, `{"actor.id":"rare"}`)
		for _, fault := range review.judge(t, profiler.newQueries(t)) {
			t.Error(fault)
		}
	})
}
