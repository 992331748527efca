package event

// OpRequestStatus reports what became of one of the actor's writes, from its receipt. The request's key is the
// id of that write. A read key serves it.
const OpRequestStatus Op = "request.status"

// RequestState is what became of a write.
type RequestState string

// The states of a write.
const (
	RequestApplied RequestState = "applied"
	RequestDead    RequestState = "dead"    // refused or failed; an operator may still replay it
	RequestPending RequestState = "pending" // nothing is known yet
)

// RequestStatus is the record of a "request.status" or "dlq.find" reply.
type RequestStatus struct {
	ID    string       `json:"id"`
	State RequestState `json:"state"`
	// Outcome is the reply that an applied write had, with each record's key and version.
	Outcome *Reply `json:"outcome,omitempty"`
	// Error is why the write is dead.
	Error *Error `json:"error,omitempty"`
	// Detail says who did not answer, when that is why the write counts as pending.
	Detail string `json:"detail,omitempty"`
}
