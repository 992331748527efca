//go:build mongod

package chaos

import (
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

// logPosition names an entry of the oplog. The term tells it from a later primary's entry with the same time.
type logPosition struct {
	Time bson.Timestamp `bson:"ts"`
	Term int64          `bson:"t"`
}

// unreplicatedLog returns the entries of the primary's oplog that come after all that the secondaries have.
func (s *failovers) unreplicatedLog(primary *testbed.Member, secondaries []*testbed.Member) []logPosition {
	var copied bson.Timestamp
	for _, member := range secondaries {
		var last logPosition
		newest := options.FindOne().SetSort(bson.M{"$natural": -1})
		rig.Must(s.t, oplogOf(member).FindOne(s.t.Context(), bson.M{}, newest).Decode(&last))
		if last.Time.After(copied) {
			copied = last.Time
		}
	}
	positions, err := s.logAfter(primary, copied)
	rig.Must(s.t, err)
	if len(positions) == 0 {
		s.t.Fatal("the secondaries have the primary's whole log, so nothing can be rolled back")
	}
	return positions
}

// awaitRollback waits until the old primary is a member again, and its log has lost the given entries.
func (s *failovers) awaitRollback(member *testbed.Member, lost []logPosition) {
	justBefore := bson.Timestamp{T: lost[0].Time.T - 1}
	rig.Await(s.t, "the old primary to roll back", func() bool {
		// A member refuses reads while it rolls back.
		positions, err := s.logAfter(member, justBefore)
		return err == nil && !slices.ContainsFunc(positions, func(p logPosition) bool { return slices.Contains(lost, p) })
	})
	s.set.AwaitHealthy()
}

func (s *failovers) logAfter(member *testbed.Member, after bson.Timestamp) (positions []logPosition, err error) {
	positionOnly := options.Find().SetProjection(bson.M{"ts": 1, "t": 1})
	cursor, err := oplogOf(member).Find(s.t.Context(), bson.M{"ts": bson.M{"$gt": after}}, positionOnly)
	if err != nil {
		return nil, err
	}
	err = cursor.All(s.t.Context(), &positions)
	return positions, err
}

func oplogOf(member *testbed.Member) *mongo.Collection {
	return member.Client().Database("local").Collection("oplog.rs")
}
