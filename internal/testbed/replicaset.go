package testbed

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
)

const (
	replicaSetName = "beds"

	// A failover takes about electionTimeoutMillis. Much less, and a busy machine causes elections.
	electionTimeoutMillis   = 3000
	heartbeatIntervalMillis = 500
)

// ReplicaSet is a MongoDB replica set that belongs to one test.
type ReplicaSet struct {
	t        testing.TB
	name     string
	database string
	members  []*Member
}

// PrivateReplicaSet starts three members, and returns once one is primary and two are secondaries.
// It needs a real mongod, so its callers have the build tag mongod.
func PrivateReplicaSet(t testing.TB) *ReplicaSet {
	t.Helper()
	flags := []string{"--replSet", replicaSetName}
	set := initiateReplicaSet(t, replicaSetName, startMembers(t, flags, flags, flags)...)
	set.AwaitHealthy()
	return set
}

// initiateReplicaSet joins running members into a set. It does not wait for an election.
func initiateReplicaSet(t testing.TB, name string, members ...*Member) *ReplicaSet {
	t.Helper()
	var hosts bson.A
	for id, member := range members {
		hosts = append(hosts, bson.M{"_id": id, "host": member.address})
	}
	members[0].command(bson.D{{Key: "replSetInitiate", Value: bson.M{
		"_id":     name,
		"members": hosts,
		"settings": bson.M{
			"electionTimeoutMillis":   electionTimeoutMillis,
			"heartbeatIntervalMillis": heartbeatIntervalMillis,
		},
	}}})
	return &ReplicaSet{t: t, name: name, database: freshName(), members: members}
}

// URI returns a connection string that names the set and every member.
func (s *ReplicaSet) URI() string { return "mongodb://" + s.hosts() + "/?replicaSet=" + s.name }

// Database returns the name of an empty database. It is the same name at each call.
func (s *ReplicaSet) Database() string { return s.database }

// Members returns all members, running or not, always in the same order.
func (s *ReplicaSet) Members() []*Member { return slices.Clone(s.members) }

// Primary waits for a member that takes writes. If two say so, it returns the one elected last.
func (s *ReplicaSet) Primary() *Member {
	s.t.Helper()
	var primary *Member
	Eventually(s.t, "a primary", func() bool {
		primary, _ = s.roles()
		return primary != nil
	})
	return primary
}

// Secondaries returns the members that are secondaries now. It leaves out one that is down, frozen,
// starting or rolling back.
func (s *ReplicaSet) Secondaries() []*Member {
	_, secondaries := s.roles()
	return secondaries
}

// AwaitHealthy waits until one member is primary and all the others are secondaries.
func (s *ReplicaSet) AwaitHealthy() {
	s.t.Helper()
	Eventually(s.t, "every member to be primary or secondary", func() bool {
		primary, secondaries := s.roles()
		return primary != nil && len(secondaries) == len(s.members)-1
	})
}

// roles asks all members at once, so that those that are down cost one timeout together.
func (s *ReplicaSet) roles() (primary *Member, secondaries []*Member) {
	states := make([]hello, len(s.members))
	var questions sync.WaitGroup
	for i, member := range s.members {
		questions.Go(func() { states[i] = member.hello() })
	}
	questions.Wait()

	var latest bson.ObjectID
	for i, state := range states {
		if state.Secondary {
			secondaries = append(secondaries, s.members[i])
		}
		if state.Primary && bytes.Compare(state.ElectionID[:], latest[:]) > 0 {
			primary = s.members[i]
			latest = state.ElectionID
		}
	}
	return primary, secondaries
}

func (s *ReplicaSet) hosts() string {
	var addresses []string
	for _, member := range s.members {
		addresses = append(addresses, member.address)
	}
	return strings.Join(addresses, ",")
}

// seedList returns the set's name and members in the form that mongos expects.
func (s *ReplicaSet) seedList() string { return s.name + "/" + s.hosts() }
