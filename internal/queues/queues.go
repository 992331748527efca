// Package queues says what the queue of each routing key is like.
//
// The table is shared because several programs handle the same queue: the node that serves it,
// `beds queue rebuild`, the status, and admin's dead letters. They must agree, since RabbitMQ refuses
// a declaration that differs from the existing queue.
package queues

import (
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// KeyLogSyslog is the side queue whose copies of log events go to syslog.
	KeyLogSyslog = "log.syslog"
	// KeyLogGraph is the side queue whose copies of log events are counted for graphs.
	KeyLogGraph = "log.graph"
	// KeyDue is the queue to which a route's delayed message returns after each step of its delay.
	KeyDue = "routes.due"
)

var logQueue = bus.QueueSpec{Key: event.KeyLog, MaxBytes: logQueueBytes}

// special lists the queues that differ from an ordinary one.
var special = []bus.QueueSpec{
	logQueue,
	{Key: KeyLogSyslog, MaxBytes: sideQueueBytes, CopyOf: &logQueue},
	{Key: KeyLogGraph, MaxBytes: sideQueueBytes, CopyOf: &logQueue},
	{Key: KeyDue, DelaySteps: []time.Duration{
		100 * time.Millisecond, 300 * time.Millisecond, time.Second, 3 * time.Second, 10 * time.Second, 30 * time.Second,
		time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, 24 * time.Hour, 7 * 24 * time.Hour,
	}},
}

func logQueueBytes(settings config.Broker) config.Bytes { return settings.LogQueueBytes }

func sideQueueBytes(settings config.Broker) config.Bytes { return settings.SideQueueBytes }

// Spec returns the spec of a routing key's queue. Most keys have an ordinary queue, including those
// of tenants and routes.
func Spec(key string) bus.QueueSpec {
	for _, spec := range special {
		if spec.Key == key {
			return spec
		}
	}
	return bus.QueueSpec{Key: key}
}
