package protocol

import "github.com/beds-go/beds/pkg/event"

// The ops that only nodes send, on [event.KeyAdmin].
const (
	OpClusterHeartbeat event.Op = "cluster.heartbeat"
	OpAuditRecord      event.Op = "audit.record"
)

// operations is the table of operations, with a row for every op. Error messages list ops in this order.
var operations = []Operation{
	// appServer: records.
	{Op: event.OpPing, Queue: AnyQueue, Who: Anyone, Expires: true, OverHTTP: true},
	{Op: event.OpDescribe, Queue: AnyQueue, Who: Anyone, Expires: true, OverHTTP: true},
	{
		Op: event.OpFetch, Queue: ReadQueue, Who: Anyone, Expires: true, OverHTTP: true, Fetches: true,
		Members: []string{"key", "where", "order", "select", "limit", "cursor", "count", "deleted", "replica", "tier"},
	},
	{
		Op: event.OpWrite, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Changes: true, InTransaction: true,
		Members: []string{"key", "data", "select"},
	},
	{
		Op: event.OpUpsert, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Changes: true, InTransaction: true,
		Members: []string{"key", "data", "select", "if_version"},
	},
	{
		Op: event.OpUpdate, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Changes: true, InTransaction: true,
		Members: []string{"key", "where", "data", "inc", "select", "if_version", "max_affected"},
	},
	{
		Op: event.OpDelete, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Changes: true, InTransaction: true,
		Members: []string{"key", "where", "select", "if_version", "max_affected"},
	},
	{
		Op: event.OpRestore, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Changes: true, InTransaction: true,
		Members: []string{"key", "where", "select", "if_version", "max_affected"},
	},
	{Op: event.OpTransaction, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Members: []string{"args"}},
	{Op: event.OpCall, Queue: WriteQueue, Who: Anyone, OverHTTP: true, Members: []string{"args"}},
	{Op: event.OpRequestStatus, Queue: ReadQueue, Who: Anyone, Expires: true},

	// appServer: bulk and schema work.
	{Op: event.OpBulkImport, Queue: ObjectQueue, Who: TenantOperators, OverHTTP: true},
	{Op: event.OpBulkExport, Queue: ObjectQueue, Who: Anyone, OverHTTP: true, Fetches: true},
	{Op: event.OpSchemaPlan, Queue: ObjectQueue, Who: Operators},
	{Op: event.OpSchemaApply, Queue: ObjectQueue, Who: Operators},

	// admin: the cluster and its nodes.
	{Op: event.OpClusterStatus, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpClusterForget, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: OpClusterHeartbeat, Key: event.KeyAdmin, Who: Nodes},
	{Op: event.OpNodeStatus, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpNodePause, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpNodeResume, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpNodeResize, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpNodeLogLevel, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpNodeReload, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpNodeShutdown, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},

	// admin: dead letters.
	{Op: event.OpDLQGroups, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpDLQList, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpDLQShow, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpDLQBody, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpDLQFind, Key: event.KeyAdmin, Who: Anyone, Expires: true, OverHTTP: true},
	{Op: event.OpDLQReplay, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpDLQDiscard, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},

	// admin: the audit trail, logs and routes.
	{Op: event.OpAuditList, Key: event.KeyAdmin, Who: TenantOperators, Expires: true, OverHTTP: true},
	{Op: OpAuditRecord, Key: event.KeyAdmin, Who: Nodes},
	{Op: event.OpLogSeries, Queue: LogQueue, Who: Operators, OverHTTP: true},
	{Op: event.OpRouteList, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpRouteShow, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpRouteSet, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpRouteDelete, Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	{Op: event.OpRouteTest, Key: event.KeyAdmin, Who: Operators, Expires: true, OverHTTP: true},

	// segundo: jobs.
	{Op: event.OpWarehouseRun, Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	{Op: event.OpWarehouseRestore, Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	{Op: event.OpMigrateRun, Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	{Op: event.OpConsolidateRun, Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	{Op: event.OpJobList, Key: event.KeyJobs, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpJobStatus, Key: event.KeyJobs, Who: Operators, Expires: true, OverHTTP: true},
	{Op: event.OpJobCancel, Key: event.KeyJobs, Who: Operators, OverHTTP: true},

	// tercero: users.
	{Op: event.OpUserRegister, Key: event.KeyUserWrite, Who: Public, OverHTTP: true},
	{Op: event.OpUserGet, Key: event.KeyUserRead, Who: Anyone, Expires: true, OverHTTP: true},
	{Op: event.OpUserList, Key: event.KeyUserRead, Who: TenantOperators, Expires: true, OverHTTP: true},
	{Op: event.OpUserUpdate, Key: event.KeyUserWrite, Who: Anyone, OverHTTP: true},
	{Op: event.OpUserChangePassword, Key: event.KeyUserWrite, Who: Anyone, OverHTTP: true},
	{Op: event.OpUserResetToken, Key: event.KeyUserWrite, Who: TenantOperators, Expires: true, OverHTTP: true},
	{Op: event.OpUserResetPassword, Key: event.KeyUserWrite, Who: Public, OverHTTP: true},
	{Op: event.OpUserRoles, Key: event.KeyUserWrite, Who: TenantOperators, OverHTTP: true},
	{Op: event.OpUserDisable, Key: event.KeyUserWrite, Who: TenantOperators, OverHTTP: true},
	{Op: event.OpUserEnable, Key: event.KeyUserWrite, Who: TenantOperators, OverHTTP: true},
	{Op: event.OpUserErase, Key: event.KeyUserWrite, Who: Anyone, OverHTTP: true},

	// tercero: sessions.
	{Op: event.OpSessionLogin, Key: event.KeySessionWrite, Who: Public, Expires: true, OverHTTP: true},
	{Op: event.OpSessionVerify, Key: event.KeySessionRead, Who: TenantOperators, Expires: true, OverHTTP: true},
	{Op: event.OpSessionRefresh, Key: event.KeySessionWrite, Who: Anyone, Expires: true, OverHTTP: true},
	{Op: event.OpSessionLogout, Key: event.KeySessionWrite, Who: Anyone, OverHTTP: true},
	{Op: event.OpSessionList, Key: event.KeySessionRead, Who: Anyone, Expires: true, OverHTTP: true},
	{Op: event.OpSessionRevokeAll, Key: event.KeySessionWrite, Who: Anyone, OverHTTP: true},
}

// unknownByFamily stands in for an op that has no row, by the part of its name before the dot.
// Such a request goes to the node that owns the family, which refuses it and lists the ops it has.
var unknownByFamily = map[string]*Operation{
	"cluster":     {Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	"node":        {Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	"dlq":         {Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	"audit":       {Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	"route":       {Key: event.KeyAdmin, Who: Operators, OverHTTP: true},
	"warehouse":   {Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	"migrate":     {Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	"consolidate": {Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	"job":         {Key: event.KeyJobs, Who: Operators, OverHTTP: true},
	"user":        {Key: event.KeyUserWrite, Who: Anyone, OverHTTP: true},
	"session":     {Key: event.KeySessionWrite, Who: Anyone, OverHTTP: true},
}

// unknown stands in for any other op that has no row. appServer refuses it.
var unknown = &Operation{Queue: WriteQueue, Who: Anyone}
