package account

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/store/mongodb"
)

// BuildIndexes builds the indexes for lists of users and sessions, if the collections lack them.
// Logins are served meanwhile.
func (b *Repository) BuildIndexes(ctx context.Context, log zerolog.Logger) {
	users := mongodb.NewCollection[struct{}](b.Store.Database(), b.Users.Table)
	users.BuildIndexes(ctx, b.Probe, log,
		mongodb.NewPartialIndex("tenant_id", "tenant", "_id"),
		mongodb.NewIndex("email_id", "email", "_id"),
		mongodb.NewIndex("roles_id", "roles", "_id"),
	)
	b.sessions.BuildIndexes(ctx, b.Probe, log,
		mongodb.NewIndex("user_created", "user_id", "created", "_id"),
		mongodb.NewPartialIndex("tenant_id", "tenant", "_id"),
	)
}
