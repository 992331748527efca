package redact

import "testing"

func TestBody(t *testing.T) {
	t.Parallel()
	const login, loginStub = `{"id":"1","op":"session.login","args":{"password":"p"}}`, `{"id":"1","op":"session.login","redacted":true}`
	const write = `{"op":"write","template":"Orders","data":{"total":1}}`
	for name, test := range map[string]struct{ body, key, want string }{
		"stubs a login":                   {login, "rec.write.session", loginStub},
		"stubs only the secret of many":   {"[" + write + "," + login + "]", "rec.write", "[" + write + "," + loginStub + "]"},
		"stubs a misspelled op":           {`{"op":"User.regster","args":{"pass":"p"}}`, "rec.write", `{"op":"User.regster","redacted":true}`},
		"stubs a misplaced password":      {`{"op":"login","Password":"p"}`, "rec.write", `{"op":"login","redacted":true}`},
		"stubs a transaction on Users":    {`{"op":"transaction","args":{"steps":[{"template":"users"}]}}`, "rel.write", `{"op":"transaction","redacted":true}`},
		"keeps an ordinary write":         {write, "rec.write", write},
		"keeps a command with only roles": {`{"op":"user.roles","args":{"roles":["a"]}}`, "rec.write.user", `{"op":"user.roles","args":{"roles":["a"]}}`},
		"keeps what is not JSON":          {`{"op":`, "rec.write", `{"op":`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got := string(Body([]byte(test.body), test.key, "")); got != test.want {
				t.Errorf("got  %s\nwant %s", got, test.want)
			}
		})
	}
}
