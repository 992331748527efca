//go:build mongod

package queryplans

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/pkg/event"
)

const (
	email    = "zoe@example.com"
	password = "correct horse"
)

// tokenRecord is a reply's record that holds a login token or a reset token.
type tokenRecord struct {
	Token  string `json:"token"`
	UserID string `json:"user_id"`
}

func login(t *testing.T, e *environment) tokenRecord {
	t.Helper()
	return first[tokenRecord](t, e, `{"op":"session.login","args":{"email":%q,"password":%q}}`, email, password)
}

func failLogin(t *testing.T, e *environment) {
	t.Helper()
	request := parseRequest(t, `{"op":"session.login","args":{"email":%q,"password":"wrong","source":"shop"}}`, email)
	if _, err := e.client.Do(t.Context(), request); !errors.Is(err, event.CodeUnauthenticated) {
		t.Fatalf("a wrong password got %v", err)
	}
}

// fillUsers registers one user and copies what tercero stores of it, since each password takes long to hash.
func fillUsers(t *testing.T, e *environment) {
	e.do(t, `{"op":"user.register","args":{"email":%q,"password":%q}}`, email, password)
	userID := login(t, e).UserID
	e.do(t, `{"op":"user.reset_token","key":%q}`, email)
	failLogin(t, e)

	// The copies sort before the real user, so a search in key order meets that user last.
	id := func(n int) string { return fmt.Sprintf("00-%04d", n) }
	tomorrow := time.Now().Add(24 * time.Hour)
	multiply(t, e.collection("msUsers"), func(n int) bson.M {
		return bson.M{
			"_id": id(n), "email": id(n) + "@example.com", "email_key": id(n),
			"tenant": rarely(n, 0, "rare", "common"), "roles": bson.A{rarely(n, 1, "operator", "customer")},
		}
	})
	multiply(t, e.collection("msSessions"), func(n int) bson.M {
		return bson.M{"_id": id(n), "user_id": rarely(n, 0, userID, id(n)), "tenant": rarely(n, 1, "rare", "common"), "created": pastMinute(n)}
	})
	multiply(t, e.collection("beds_resets"), func(n int) bson.M { return bson.M{"_id": id(n), "user_id": id(n), "expires": tomorrow} })
	multiply(t, e.collection("beds_login_failures"), func(n int) bson.M { return bson.M{"_id": id(n), "until": tomorrow} })
	receipts := e.databases[terceroDatabase].Collection("beds_receipts")
	multiply(t, receipts, func(n int) bson.M { return bson.M{"_id": id(n)} })
}

var userSteps = []step{
	pagesStep("users/by email", `{"op":"user.get","key":"`+email+`"}`),
	pagesStep("users/list", `{"op":"user.list","limit":500}`),
	pagesStep("users/list a tenant's", `{"op":"user.list","tenant":"rare","limit":20}`),
	pagesStep("users/list by role", `{"op":"user.list","where":{"roles":{"cs":["operator"]}},"limit":20}`),
	pagesStep("users/list by email", `{"op":"user.list","where":{"email":"`+email+`"}}`),
	pagesStep("sessions/list a user's", `{"op":"session.list","key":"`+email+`","limit":20}`),
	pagesStep("sessions/list a tenant's", `{"op":"fetch","template":"Sessions","tenant":"rare","limit":20}`),
	{"sessions/login, verify, refresh and logout", func(t *testing.T, e *environment) {
		failLogin(t, e)
		session := login(t, e)
		e.do(t, `{"op":"session.verify","args":{"token":%q}}`, session.Token)
		session = first[tokenRecord](t, e, `{"op":"session.refresh","args":{"token":%q}}`, session.Token)
		e.do(t, `{"op":"session.logout","args":{"token":%q}}`, session.Token)
	}},
	{"users/reset a password, which ends the sessions", func(t *testing.T, e *environment) {
		reset := first[tokenRecord](t, e, `{"op":"user.reset_token","key":%q}`, email)
		e.do(t, `{"op":"user.reset_password","args":{"token":%q,"new_password":%q}}`, reset.Token, password)
	}},
	{"users/change and erase", func(t *testing.T, e *environment) {
		e.do(t, `{"op":"user.update","key":%q,"args":{"name":"Zoe"}}`, email)
		for _, op := range []event.Op{event.OpSessionRevokeAll, event.OpUserDisable, event.OpUserEnable, event.OpUserErase} {
			e.do(t, `{"op":%q,"key":%q}`, op, email)
		}
	}},
}
