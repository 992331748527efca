//go:build mongod

package chaos

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// A stranded write is one that the primary has and no secondary has, so a failover rolls it back.
// A random kill seldom strands one. These steps do it with mongod's fail points.

const (
	// holdUpdates makes each update of one collection wait before it writes.
	holdUpdates = "hangDuringBatchUpdate"
	// stopCopying keeps a secondary from fetching the primary's log. Its heartbeats go on.
	stopCopying = "stopReplProducer"

	// exposure is how long the nodes get to act on stranded writes.
	exposure = 2 * time.Second
)

// stranding is the part that each member and appServer plays in one rollback.
type stranding struct {
	*failovers
	primary     *testbed.Member
	secondaries []*testbed.Member
	// writer makes the stranded writes. standby is given its requests once it is killed.
	writer, standby *rig.Node
}

// beginStranding stops the standby, so that the writer takes every request, and holds the writer's
// updates of records.
//
// Stopping replication first would strand no record: the writer would wait for a majority for its
// claim, which comes before the update.
func (s *failovers) beginStranding(writer, standby *rig.Node) *stranding {
	s.set.AwaitHealthy()
	primary := s.set.Primary()
	secondaries := slices.DeleteFunc(s.set.Members(), func(m *testbed.Member) bool { return m == primary })

	standby.Stop()
	s.command(primary, bson.D{
		{Key: "configureFailPoint", Value: holdUpdates},
		{Key: "mode", Value: "alwaysOn"},
		{Key: "data", Value: bson.M{"nss": s.recordsNamespace()}},
	})
	return &stranding{failovers: s, primary: primary, secondaries: secondaries, writer: writer, standby: standby}
}

func (s *failovers) recordsNamespace() string { return s.direct.Rec.Database + ".items" }

func (s *stranding) awaitHeldUpdate() {
	rig.Await(s.t, "an update to be held", func() bool {
		reply := s.command(s.primary, bson.D{
			{Key: "currentOp", Value: 1},
			{Key: "ns", Value: s.recordsNamespace()},
			{Key: "failpointMsg", Value: holdUpdates},
		})
		held, err := reply.Lookup("inprog").Array().Values()
		rig.Must(s.t, err)
		return len(held) > 0
	})
}

// strandHeldUpdates stops replication and lets the held updates write. It starts the standby first,
// because a node needs a majority to start.
func (s *stranding) strandHeldUpdates() {
	s.standby.Restart()
	s.setFailPoint(s.secondaries, stopCopying, "alwaysOn")
	s.setFailPoint([]*testbed.Member{s.primary}, holdUpdates, "off")
}

// failOver kills the writer, lets the standby act on the stranded writes, and takes the primary away.
// It returns once there is a new primary. rejoin brings the old one back, and waits for its rollback.
func (s *stranding) failOver(o outage) (rejoin func()) {
	s.writer.Kill()
	time.Sleep(exposure)
	stranded := s.checkNoneReported()
	unreplicated := s.unreplicatedLog(s.primary, s.secondaries)

	o.begin(s.primary)
	s.setFailPoint(s.secondaries, stopCopying, "off")
	s.electSecondary()
	s.writer.Relaunch()

	return func() {
		o.end(s.primary)
		s.awaitRollback(s.primary, unreplicated)
		s.t.Logf("%s rolled back %d oplog entries, with the effects of %d requests", s.primary.Address(), len(unreplicated), len(stranded))
	}
}

// electSecondary calls an election at once. The driver sends a node's unanswered write again only if
// it soon finds a new primary, and that repeat is what could carry a rolled-back read across.
func (s *stranding) electSecondary() {
	rig.Await(s.t, "a secondary to win an election", func() bool {
		return slices.ContainsFunc(s.secondaries, func(member *testbed.Member) bool {
			// A member that is behind the other one loses.
			stepUp := member.Client().Database("admin").RunCommand(s.t.Context(), bson.M{"replSetStepUp": 1})
			return stepUp.Err() == nil
		})
	})
	s.set.Primary()
}

// stranded returns the requests whose effect the primary has, and no secondary.
func (s *stranding) stranded() []*entry {
	onPrimary := s.recordsOn(s.primary)
	var copies []evidence
	for _, member := range s.secondaries {
		copies = append(copies, s.recordsOn(member))
	}
	return s.work.where(func(e *entry) bool {
		copied := slices.ContainsFunc(copies, func(records evidence) bool { return records.timesApplied(e) > 0 })
		return e.request.Template == rec && onPrimary.timesApplied(e) > 0 && !copied
	})
}

func (s *failovers) recordsOn(member *testbed.Member) evidence {
	records := evidence{rows: map[name]row{}, origins: map[name]int{}}
	records.addRows(rec, documentRows(s.t, member.Client().Database(s.direct.Rec.Database)))
	return records
}

// checkNoneReported returns the stranded requests. One that a reply or a status reports as applied
// is a breach, even if a redelivery applies it again later.
func (s *stranding) checkNoneReported() []*entry {
	byStatus := s.appliedByStatus(s.stranded())
	byReply := s.work.where(func(e *entry) bool { return e.heard(applied) })

	// Read after the reports, so that a secondary that was slow to show a write causes no false breach.
	stranded := s.stranded()
	if len(stranded) == 0 {
		s.t.Fatal("the stranded writes reached a secondary, though replication is stopped")
	}
	for _, e := range stranded {
		if slices.Contains(byStatus, e) {
			s.work.breach("the status of %s was applied while only the primary had it", e.request.ID)
		}
		if slices.Contains(byReply, e) {
			s.work.breach("%s was answered as applied while only the primary had it", e.request.ID)
		}
	}
	return stranded
}

// appliedByStatus returns the entries whose status is applied. A node may also answer with an error, or not at all.
func (s *failovers) appliedByStatus(entries []*entry) (found []*entry) {
	var questions []event.Request
	for _, e := range entries {
		questions = append(questions, event.Request{Op: event.OpRequestStatus, Template: rec, Key: jsonf("%q", e.request.ID)})
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), exposure)
	defer cancel()
	for at, reply := range s.work.clients[0].DoAll(ctx, questions) {
		if answerOf(reply, false) == refused && reply.Error.Code != event.CodeInternal {
			s.t.Fatalf("the question for a status was refused: %v", reply.Error)
		}
		if !reply.OK {
			continue
		}
		var status event.RequestStatus
		rig.Must(s.t, json.Unmarshal(reply.Records[0], &status))
		if status.State == event.RequestApplied {
			found = append(found, entries[at])
		}
	}
	return found
}

func (s *failovers) setFailPoint(members []*testbed.Member, name, mode string) {
	for _, member := range members {
		s.command(member, bson.D{{Key: "configureFailPoint", Value: name}, {Key: "mode", Value: mode}})
	}
}

func (s *failovers) command(member *testbed.Member, command bson.D) bson.Raw {
	reply, err := member.Client().Database("admin").RunCommand(s.t.Context(), command).Raw()
	rig.Must(s.t, err)
	return reply
}
