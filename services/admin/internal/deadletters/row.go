package deadletters

import (
	"encoding/json"
	"errors"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

// row is a letter as it is stored. Only what is searched has a field of its own, which keeps a
// scan of many letters cheap.
type row struct {
	ID       string     `bson:"_id,omitempty"`
	Order    string     `bson:"order"`
	Revision int64      `bson:"revision"`
	State    dlq.State  `bson:"state"`
	Touched  time.Time  `bson:"touched"`
	Group    string     `bson:"group"`
	Folded   string     `bson:"folded"`
	Key      string     `bson:"key"`
	Code     event.Code `bson:"code"`
	Requests []string   `bson:"requests"`
	Commands []string   `bson:"commands,omitempty"`

	// These are JSON.
	Detail   []byte   `bson:"detail"`
	Failures []byte   `bson:"failures"`
	Acts     [][]byte `bson:"acts,omitempty"`
}

// projection names the fields of a row that a search reads.
type projection bson.M

var (
	allFields projection
	// withoutHistory leaves out up to 50 failures, each with the reasons of all its attempts. A letter
	// that is read so must not be passed to update, which would erase them.
	withoutHistory = projection{"failures": 0, "acts": 0}
	groupFields    = projection{"group": 1, "code": 1, "detail": 1}
	stateFields    = projection{"state": 1, "revision": 1}
)

// find returns the options of a search that reads these fields.
func (p projection) find() *options.FindOptionsBuilder {
	if p == nil {
		return options.Find()
	}
	return options.Find().SetProjection(bson.M(p))
}

// row returns the fields that an update sets. It leaves out the id, and the acts and commands, which are
// only ever appended to.
func (l *letter) row() row {
	s := &l.Standing
	// Both hold only texts, numbers and times that were read as RFC 3339 or checked.
	detail, _ := json.Marshal(l)
	failures, _ := json.Marshal(s.Failures)
	return row{
		Order: l.Order, Revision: s.Revision, State: s.State, Touched: s.Touched, Group: s.Group, Folded: s.About.Folded,
		Key: s.Key, Code: s.Code, Requests: s.About.Requests, Detail: detail, Failures: failures,
	}
}

// MarshalBSON encodes a new letter for its insert.
func (l letter) MarshalBSON() ([]byte, error) {
	r := l.row()
	r.ID = l.ID
	return bson.Marshal(r)
}

// UnmarshalBSON decodes a row, which a projection may have left incomplete.
func (l *letter) UnmarshalBSON(document []byte) error {
	var r row
	err := bson.Unmarshal(document, &r)
	s := &l.Standing
	if r.Detail != nil {
		err = errors.Join(err, json.Unmarshal(r.Detail, l))
	}
	if r.Failures != nil {
		err = errors.Join(err, json.Unmarshal(r.Failures, &s.Failures))
	}
	l.Acts = make([]act, len(r.Acts))
	for at, text := range r.Acts {
		err = errors.Join(err, json.Unmarshal(text, &l.Acts[at]))
	}
	l.ID = r.ID
	l.Order = r.Order
	l.Commands = r.Commands
	s.Revision = r.Revision
	s.State = r.State
	s.Touched = r.Touched
	s.Group = r.Group
	s.Key = r.Key
	s.Code = r.Code
	s.About.Folded = r.Folded
	s.About.Requests = r.Requests
	return err
}
