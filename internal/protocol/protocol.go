// Package protocol is what BEDS's own client and nodes know of requests beyond their public format:
// which key serves an op, who may send it, and the ops that only nodes send.
package protocol

import (
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

// The ops that only nodes send, on [event.KeyAdmin].
const (
	OpClusterHeartbeat event.Op = "cluster.heartbeat"
	OpAuditRecord      event.Op = "audit.record"
)

// ChangeOps are the ops that an [event.Change] can have.
var ChangeOps = []event.Op{event.OpWrite, event.OpUpsert, event.OpUpdate, event.OpDelete, event.OpRestore}

var familyKeys = map[string]string{
	"cluster": event.KeyAdmin, "node": event.KeyAdmin, "dlq": event.KeyAdmin, "audit": event.KeyAdmin, "route": event.KeyAdmin,
	"warehouse": event.KeyJobs, "migrate": event.KeyJobs, "consolidate": event.KeyJobs, "job": event.KeyJobs,
	"user": event.KeyUserWrite, "session": event.KeySessionWrite,
}

// KeyOf returns the routing key that serves the op, or "" if that depends on the request's template.
func KeyOf(op event.Op) string {
	family, _, dotted := strings.Cut(string(op), ".")
	switch {
	case !dotted:
		return ""
	case op == event.OpUserGet || op == event.OpUserList:
		return event.KeyUserRead
	case op == event.OpSessionVerify || op == event.OpSessionList:
		return event.KeySessionRead
	}
	return familyKeys[family]
}

// BuiltInKey returns the key that serves a request on Users or Sessions, or a fetch of Audit, and otherwise "".
func BuiltInKey(r *event.Request) string {
	reads := r.Op == event.OpFetch || r.Op == event.OpDescribe
	switch users, sessions := strings.EqualFold(r.Template, "Users"), strings.EqualFold(r.Template, "Sessions"); {
	case users && reads:
		return event.KeyUserRead
	case users:
		return event.KeyUserWrite
	case sessions && reads:
		return event.KeySessionRead
	case sessions:
		return event.KeySessionWrite
	case r.Op == event.OpFetch && strings.EqualFold(r.Template, "Audit"):
		return event.KeyAdmin
	}
	return ""
}

// ReadsCool reports whether the request is a fetch or an export of the cool tier, which [event.KeyJobs] serves.
func ReadsCool(r *event.Request) bool {
	return r.Tier == event.TierCool && (r.Op == event.OpFetch || r.Op == event.OpBulkExport)
}

// IsAdmin reports whether the op is one of cluster.*, node.*, dlq.*, audit.* and route.*.
func IsAdmin(op event.Op) bool { return KeyOf(op) == event.KeyAdmin }

// IsOperators reports whether the op is for operators, and for no other user.
func IsOperators(op event.Op) bool {
	switch op {
	case event.OpDLQFind:
		return false
	case event.OpLogSeries, event.OpBulkImport, event.OpSchemaPlan, event.OpSchemaApply,
		event.OpUserList, event.OpUserResetToken, event.OpUserRoles, event.OpUserDisable, event.OpUserEnable, event.OpSessionVerify:
		return true
	}
	return IsAdmin(op) || KeyOf(op) == event.KeyJobs
}

// Expires reports whether a request with the op is of no use without its reply, and so is dropped
// once its deadline has passed.
func Expires(op event.Op) bool {
	switch op {
	case event.OpFetch, event.OpDescribe, event.OpPing, event.OpRequestStatus, event.OpClusterStatus, event.OpNodeStatus,
		event.OpDLQGroups, event.OpDLQList, event.OpDLQShow, event.OpDLQBody, event.OpDLQFind, event.OpAuditList,
		event.OpJobList, event.OpJobStatus, event.OpRouteList, event.OpRouteShow, event.OpRouteTest,
		event.OpUserGet, event.OpUserList, event.OpUserResetToken,
		event.OpSessionLogin, event.OpSessionVerify, event.OpSessionRefresh, event.OpSessionList:
		return true
	}
	return false
}
