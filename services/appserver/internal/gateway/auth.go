package gateway

import (
	"cmp"
	"maps"
	"net/http"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

const (
	authPrefix   = "/v1/auth/"
	maxAuthBytes = 64 << 10
)

// authAction is what a method does on a route under /v1/auth. Its body is the op's args.
type authAction struct {
	op      event.Op
	summary string
	// public routes need no credential, and ignore any that is sent. So an API key cannot turn a sign-up into an
	// operator's request.
	public             bool
	required, optional []string
	status             int
	// gives names the OpenAPI schema of the response.
	gives string
}

var authActions = map[route]map[string]authAction{
	authPrefix + "register": {http.MethodPost: {
		op: event.OpUserRegister, summary: "Make an account, if self-registration is on", public: true,
		required: []string{"email", "password"}, optional: []string{"name", "profile"}, status: http.StatusCreated, gives: "BEDS.User",
	}},
	authPrefix + "login": {http.MethodPost: {
		op: event.OpSessionLogin, summary: "Start a session", public: true, required: []string{"email", "password"}, gives: "BEDS.Session",
	}},
	authPrefix + "reset": {http.MethodPost: {
		op: event.OpUserResetPassword, summary: "Set a password with a reset token, and end every session", public: true,
		required: []string{"token", "new_password"}, status: http.StatusNoContent,
	}},
	authPrefix + "refresh": {http.MethodPost: {op: event.OpSessionRefresh, summary: "Replace the login token", public: true, gives: "BEDS.Session"}},
	authPrefix + "logout":  {http.MethodPost: {op: event.OpSessionLogout, summary: "End this session", status: http.StatusNoContent}},
	authPrefix + "password": {http.MethodPost: {
		op: event.OpUserChangePassword, summary: "Change the password, and end every session",
		required: []string{"password", "new_password"}, status: http.StatusNoContent,
	}},
	authPrefix + "user": {
		http.MethodGet:    {op: event.OpUserGet, summary: "Get the user who is logged in", gives: "BEDS.User"},
		http.MethodPatch:  {op: event.OpUserUpdate, summary: "Change the user; a new email needs the password", optional: []string{"name", "profile", "email", "password"}, gives: "BEDS.User"},
		http.MethodDelete: {op: event.OpUserErase, summary: "Erase the user", required: []string{"password"}, status: http.StatusNoContent},
	},
	authPrefix + "sessions": {
		http.MethodGet:    {op: event.OpSessionList, summary: "List the user's sessions, the newest first", gives: "BEDS.Sessions"},
		http.MethodDelete: {op: event.OpSessionRevokeAll, summary: "End every session of the user", status: http.StatusNoContent},
	},
}

func (a authAction) takesBody() bool { return len(a.required)+len(a.optional) > 0 }

func (c *call) serveAuth(actions map[string]authAction) *problem {
	a, offered := actions[c.r.Method]
	if !offered {
		return c.wrongMethod(slices.Sorted(maps.Keys(actions))...)
	}
	if c.r.URL.RawQuery != "" {
		return invalid("", "%s takes no parameters; a password or token in a URL ends up in logs", c.target.route)
	}
	if p := c.admitToAuth(a); p != nil {
		return p
	}
	r := c.request(a.op, "")
	if p := c.readAuth(a, &r); p != nil {
		return p
	}
	reply, p := c.do(&r)
	if p != nil {
		return p
	}
	c.noteUserChange(&r, &reply)
	switch {
	case a.status == http.StatusNoContent:
		c.respondEmpty(a.status)
	case a.op == event.OpSessionList:
		c.respond(http.StatusOK, renderPage(&reply))
	default:
		c.respond(cmp.Or(a.status, http.StatusOK), reply.Records[0])
	}
	return nil
}

func (c *call) admitToAuth(a authAction) *problem {
	if a.public {
		c.caller = c.anonymous()
		return c.admitCaller()
	}
	var p *problem
	if c.caller, p = c.identify(); p != nil {
		return p
	}
	if !c.caller.isUser() {
		return problemf(event.CodeUnauthenticated, "", "%s needs a login token as Authorization: Bearer <token>", c.target.route)
	}
	return c.admitCaller()
}

func (c *call) readAuth(a authAction, r *event.Request) (p *problem) {
	if r.ID, p = requestID(c.r.Header); p != nil {
		return p
	}
	switch a.op {
	case event.OpSessionLogout:
		r.Key = rawjson.AppendString(nil, c.caller.proof.ID)
	case event.OpSessionList:
		r.Limit = event.MaxLimit
	case event.OpSessionRefresh:
		// Only tercero checks this token. A repeated refresh carries a token that the first attempt has already
		// replaced, which the gateway would reject.
		credential, _ := web.Bearer(c.r)
		r.Args = append(appendText([]byte{'{'}, "token", credential), '}')
	}
	if !a.takesBody() {
		return nil
	}
	if r.Args, p = c.readJSON(maxAuthBytes); p == nil && rawjson.KindOf(r.Args) != rawjson.Object {
		return invalid("", "the body must be an object, not %s", rawjson.KindOf(r.Args))
	}
	return p
}

// noteUserChange drops a user's cached logins after a request that may have changed the user or its sessions.
func (c *call) noteUserChange(r *event.Request, reply *event.Reply) {
	key := protocol.Route(r, protocol.Home{})
	changes := key == event.KeyUserWrite && r.Op != event.OpUserRegister || key == event.KeySessionWrite && r.Op != event.OpSessionLogin
	if changes && len(reply.Records) > 0 {
		id := rawjson.Member(reply.Records[0], "user_id")
		if id == nil {
			id = rawjson.Member(reply.Records[0], "id")
		}
		userID, _ := rawjson.Text(id)
		c.logins.forget(userID)
	}
}
