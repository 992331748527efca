package account

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/store/mongodb"
)

// BuildIndexes builds the indexes for lists of users and sessions, if the collections lack them.
// Logins are served meanwhile.
func (repo *Repository) BuildIndexes(ctx context.Context, log zerolog.Logger) {
	users := mongodb.NewCollection[struct{}](repo.Store.Database(), repo.Users.Table)
	users.BuildIndexes(ctx, repo.Probe, log,
		mongodb.NewPartialIndex("tenant_id", "tenant", "_id"),
		mongodb.NewIndex("email_id", "email", "_id"),
		mongodb.NewIndex("roles_id", "roles", "_id"),
	)
	repo.sessions.BuildIndexes(ctx, repo.Probe, log,
		mongodb.NewIndex("user_created", "user_id", "created", "_id"),
		mongodb.NewPartialIndex("tenant_id", "tenant", "_id"),
	)
}
