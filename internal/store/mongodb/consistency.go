package mongodb

import (
	"context"
	"sync/atomic"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/event"
	"go.mongodb.org/mongo-driver/v2/mongo"
)

// Every read is a majority read, so it sees nothing that a failover can roll back. But a majority read
// may lag: a new primary does not know at once how much of its data a majority has. Two rules close
// that gap:
//
//   - A read waits until the server has caught up with everything that this process has read or
//     written. See [causalClock].
//   - After an election, reads also wait until the new primary knows of every write that was
//     acknowledged to another process. See [Database.currentPrimary].

// causalClock is the latest cluster time at which this process has read or written.
type causalClock struct {
	// latest holds the seconds in its high half, and the counter in its low half.
	latest atomic.Uint64
}

func (c *causalClock) now() *bson.Timestamp {
	latest := c.latest.Load()
	if latest == 0 {
		return nil
	}
	return &bson.Timestamp{T: uint32(latest >> 32), I: uint32(latest)}
}

func (c *causalClock) advance(to *bson.Timestamp) {
	if to == nil {
		return
	}
	next := uint64(to.T)<<32 | uint64(to.I)
	for {
		latest := c.latest.Load()
		if next <= latest || c.latest.CompareAndSwap(latest, next) {
			return
		}
	}
}

// electionMonitor counts each new primary, and each start of a standalone server, which may have been a
// member before. The driver calls it before it sends that server a command.
func (d *Database) electionMonitor() *event.ServerMonitor {
	const standalone = "Standalone"
	return &event.ServerMonitor{
		ServerDescriptionChanged: func(change *event.ServerDescriptionChangedEvent) {
			before, after := change.PreviousDescription, change.NewDescription
			elected := !after.ElectionID.IsZero() && after.ElectionID != before.ElectionID
			startedAlone := after.Kind == standalone && before.Kind != standalone
			if elected || startedAlone {
				d.elections.Add(1)
			}
		},
	}
}

// primary is what is known of the server that takes writes.
type primary struct {
	features Features
	// election is the count of elections when the server was asked.
	election uint64
}

// currentPrimary asks the server about itself, at first and after each election. It moves the clock
// past every write that has been acknowledged.
func (d *Database) currentPrimary(ctx context.Context) (*primary, error) {
	for {
		election := d.elections.Load()
		if known := d.primary.Load(); known != nil && known.election == election {
			return known, nil
		}
		features, err := d.greet(ctx)
		if err != nil {
			return nil, err
		}
		d.primary.Store(&primary{features: features, election: election})
	}
}

func (d *Database) greet(ctx context.Context) (Features, error) {
	db, err := d.Driver()
	if err != nil {
		return Features{}, err
	}
	var reply hello
	if err := db.RunCommand(ctx, Doc("isMaster", 1)).Decode(&reply); err != nil {
		return Features{}, err
	}
	d.clock.advance(reply.acknowledged())
	return detectFeatures(ctx, db, reply)
}

// session orders one command, and the later batches of its cursor, after the process's earlier ones.
type session struct {
	database *Database
	election uint64
	// driver is nil on a standalone server, whose reads never lag.
	driver *mongo.Session
}

// startSession returns a session, and the context that runs commands in it.
func (d *Database) startSession(ctx context.Context) (*session, context.Context, error) {
	server, err := d.currentPrimary(ctx)
	if err != nil {
		return nil, nil, err
	}
	s := &session{database: d, election: server.election}
	if !server.features.Replicated {
		return s, ctx, nil
	}
	s.driver, err = d.connection.Load().db.Client().StartSession()
	if err != nil {
		return nil, nil, err
	}
	if now := d.clock.now(); now != nil {
		_ = s.driver.AdvanceOperationTime(now) // It fails only on a session that has ended.
	}
	return s, mongo.NewSessionContext(ctx, s.driver), nil
}

func (s *session) standalone() bool { return s.driver == nil }

// noteReply moves the process's clock to the time of the session's last reply.
func (s *session) noteReply() {
	if s.driver != nil {
		s.database.clock.advance(s.driver.OperationTime())
	}
}

// sawElection reports whether a new primary has appeared since the session began.
func (s *session) sawElection() bool { return s.database.elections.Load() != s.election }

func (s *session) end(ctx context.Context) {
	if s.driver != nil {
		s.driver.EndSession(ctx)
	}
}
