//go:build upgrade

package upgrade

import (
	"fmt"
	"net/http"
	"testing"
)

const password = "correct horsé"

// secret is a record that holds a token.
type secret struct {
	Token string `json:"token"`
}

func registration(email string) string {
	return fmt.Sprintf(`{"id":%[1]q,"op":"user.register","args":{"email":%[1]q,"password":%[2]q,"profile":{"z":1.50}}}`, email, password)
}

func loginRequest(email, password string) string {
	return fmt.Sprintf(`{"op":"session.login","args":{"email":%q,"password":%q}}`, email, password)
}

// login returns the token of a new session.
func login(t *testing.T, c *cluster, email, password string) string {
	t.Helper()
	return decode[secret](t, c.first(t, "rec.write.session", loginRequest(email, password))).Token
}

// verify asks tercero about a token. A gateway might answer from its cache.
func verify(t *testing.T, c *cluster, token string) string {
	t.Helper()
	return c.ask(t, "rec.read.session", fmt.Sprintf(`{"op":"session.verify","args":{"token":%q}}`, token))
}

func storeUsers(t *testing.T, c *cluster) stored {
	const (
		ada     = "Ada@stored.example"
		bob     = "bob@stored.example"
		cy      = "cy@stored.example"
		refused = `{"error":{"code":"unauthenticated"}}`
	)
	repeatAll := leaveReceipts(t, c, "rec.write.user", []receipt{
		{"a registration", registration(ada), `{"ok":true}`},
		{"a change of roles", `{"id":"u1","op":"user.roles","key":"` + ada + `","args":{"roles":["support"]}}`, `{"ok":true}`},
	})
	c.do(t, "rec.write.user", registration(bob))
	c.do(t, "rec.write.user", registration(cy))

	token := login(t, c, ada, password)
	loggedOut := login(t, c, ada, password)
	c.do(t, "rec.write.session", fmt.Sprintf(`{"op":"session.logout","args":{"token":%q}}`, loggedOut))
	ofDisabledUser := login(t, c, bob, password)
	c.do(t, "rec.write.user", `{"op":"user.disable","key":"`+bob+`"}`)
	resetToken := decode[secret](t, c.first(t, "rec.write.user", `{"op":"user.reset_token","key":"`+cy+`"}`)).Token
	for _, store := range stores {
		route := "POST /v1/data/Todos_" + store
		c.http(t, call{route: route, token: token, body: `{"title":"mine"}`, status: http.StatusCreated})
		c.http(t, call{route: route, body: `{"title":"another's","user_id":"another"}`, status: http.StatusCreated})
	}

	answers := &recording{cluster: c}
	answers.record(t, "the list of users", "rec.read.user",
		`{"op":"user.list","where":{"email":{"like":"*@stored.example"}},"order":["email"],"limit":2}`,
		`[{"email":"`+ada+`","roles":["support"],"profile":{"z":1.50}},{"email":"`+bob+`","disabled":true},{"email":"`+cy+`"}]`)

	read := func(t *testing.T) {
		repeatAll(t)
		answers.verify(t)
		t.Run("a token still logs in", func(t *testing.T) {
			expect(t, verify(t, c, token), `{"records":[{"roles":["support"]}]}`)
			c.http(t, call{route: "GET /v1/auth/user", token: token, status: http.StatusOK, want: `{"email":"` + ada + `"}`})
		})
		t.Run("a user owns the same records", func(t *testing.T) {
			for _, store := range stores {
				c.http(t, call{route: "GET /v1/data/Todos_" + store, token: token, status: http.StatusOK, want: `{"records":[{"title":"mine"}]}`})
			}
		})
		t.Run("a password still logs in", func(t *testing.T) {
			expect(t, verify(t, c, login(t, c, "ada@STORED.example", password)), `{"ok":true}`)
		})
		t.Run("ended sessions stay ended", func(t *testing.T) {
			expect(t, verify(t, c, loggedOut), refused)
			expect(t, verify(t, c, ofDisabledUser), refused)
		})
	}
	change := func(t *testing.T) {
		t.Run("an email stays taken", func(t *testing.T) {
			expect(t, c.ask(t, "rec.write.user", registration("ADA@stored.example")), `{"error":{"code":"conflict"}}`)
		})
		t.Run("a token is refreshed", func(t *testing.T) {
			session := c.http(t, call{route: "POST /v1/auth/refresh", token: token, status: http.StatusOK})
			expect(t, verify(t, c, decode[secret](t, session).Token), `{"ok":true}`)
			expect(t, verify(t, c, token), refused)
		})
		t.Run("a reset token sets a password", func(t *testing.T) {
			body := fmt.Sprintf(`{"token":%q,"new_password":"battery staple"}`, resetToken)
			c.http(t, call{route: "POST /v1/auth/reset", body: body, status: http.StatusNoContent})
			expect(t, c.ask(t, "rec.write.session", loginRequest(cy, password)), refused)
			expect(t, verify(t, c, login(t, c, cy, "battery staple")), `{"ok":true}`)
		})
	}
	return stored{read: read, change: change}
}
