package account

import (
	"context"
	"encoding/json"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const entryIDLength = 32

// Audit records what a trusted caller does to an account. occasion distinguishes this change from the
// user's other changes. It must be the same for a repeat of the request, so that the repeat makes no
// second entry.
//
// The entry names the user by id alone, so that an erase leaves nothing personal in admin's database. A
// service's registration of an account with no roles is routine, and is not audited.
func (repo *Repository) Audit(ctx context.Context, r *event.Request, userID, occasion string) {
	roles := rawjson.Member(r.Args, "roles")
	byService := r.Actor == nil || r.Actor.Source == event.SourceKey
	if !Trusted(r.Actor) || r.Op == event.OpUserRegister && roles == nil && byService {
		return
	}
	args, _ := operator.Encode(struct { // The raw members have been read as JSON.
		User   string          `json:"user"`
		Roles  json.RawMessage `json:"roles,omitempty"`
		Tenant json.RawMessage `json:"tenant,omitempty"`
	}{userID, roles, rawjson.Member(r.Args, "tenant")})
	id := digest(string(r.Op) + " " + userID + " " + occasion + " " + r.ID)[:entryIDLength]
	repo.operated(ctx, node.Operation{Request: r, Args: args, ID: id})
}
