//go:build mongod

package chaos

import (
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

func TestNothingIsLostOrDoubledUnderFailovers(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	set := useReplicaSet(t, settings)
	s := &failovers{storm: newStorm(newWorld(t, settings), shortSeed, time.Second), set: set}
	s.run([]fault{s.stepDownFault(), s.primaryFault(killing), s.primaryFault(freezing)}, 0)
	verify(t, s.work, settle(s.world, s.work))
}

// useReplicaSet starts three members, and puts the records and admin's database on them.
func useReplicaSet(t *testing.T, settings *config.Config) *testbed.ReplicaSet {
	set := testbed.PrivateReplicaSet(t)
	settings.Rec = config.Rec{URI: config.Secret(set.URI()), Database: set.Database()}
	settings.Admin.Rec = config.Rec{URI: config.Secret(set.URI()), Database: set.Database() + "_admin"}
	return set
}

// failovers is a storm against a world whose MongoDB is a replica set.
type failovers struct {
	*storm
	set *testbed.ReplicaSet
}

// outage is a way to take a member away and bring it back.
type outage struct {
	name       string
	begin, end func(*testbed.Member)
}

var (
	killing  = outage{"kill", (*testbed.Member).Kill, (*testbed.Member).Start}
	freezing = outage{"freeze", (*testbed.Member).Freeze, (*testbed.Member).Thaw}
)

// primaryFault takes the primary away, and brings it back only once another member is elected.
func (s *failovers) primaryFault(o outage) fault {
	return fault{o.name + "-primary", func() func() {
		primary := s.set.Primary()
		o.begin(primary)
		s.set.Primary()
		return func() {
			o.end(primary)
			s.set.AwaitHealthy()
		}
	}}
}

func (s *failovers) stepDownFault() fault {
	return fault{"step-down-primary", func() func() {
		s.set.Primary().StepDown()
		return s.set.AwaitHealthy
	}}
}
