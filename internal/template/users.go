package template

import (
	"cmp"
	"strings"

	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// Users and Sessions are the built-in templates that tercero alone stores. No [Set] has them.
var Users, Sessions = newUsers(), newSessions()

// usersFile declares the fields of Users. epoch counts the times that the user's sessions were ended,
// and each session stores the epoch in which it began.
const usersFile = `
[fields]
email = { type = "string", required = true, max_length = 254 }
name = "string"
profile = "json"
roles = { type = "list", of = "string", default = [] }
tenant = { type = "string", max_length = 64 }
disabled = { type = "boolean", default = false }
email_key = { type = "string", required = true, hidden = true, max_length = 64 }
password_hash = { type = "string", required = true, hidden = true }
epoch = { type = "integer", hidden = true, default = 0 }

[[indexes]]
fields = ["email_key"]
unique = true
`

func newUsers() *Template {
	t := &Template{Name: "Users", Store: Rec, Managed: true, builtIn: true}
	var spec templateFile
	root, err := tomlfile.Parse(t.Name, []byte(usersFile))
	if err == nil {
		err = cmp.Or(tomlfile.Bind(root, &spec), t.parseManaged(&spec))
	}
	if err != nil {
		panic(err)
	}
	t.Tenant = t.Field(tenantField)
	return t
}

// newSessions returns the Sessions template. It has no field for a token's digest, so that no request
// can read or search one.
func newSessions() *Template {
	t := &Template{Name: "Sessions", Store: Rec, builtIn: true}
	t.Key = t.add(&Field{Name: "id", Column: "_id", Type: String, MaxLength: event.MaxIDBytes}, nil)
	user := t.add(&Field{Name: "user_id", Type: String}, nil)
	t.Tenant = t.add(&Field{Name: tenantField, Type: String}, nil)
	t.add(&Field{Name: "source", Type: String}, nil)
	for _, name := range []string{"created", "used", "expires"} {
		t.add(&Field{Name: name, Type: DateTime}, nil)
	}
	idle := t.add(&Field{Name: "idle_expires", Type: DateTime}, nil)
	t.Indexes = []Index{{Sorts: []Sort{{Field: user}}}, {Sorts: []Sort{{Field: idle}}}}
	return t
}

// Elsewhere returns the built-in template of that name which a node other than appServer serves, or nil.
func Elsewhere(name string) *Template {
	for _, t := range []*Template{Audit, Users, Sessions} {
		if strings.EqualFold(name, t.Name) {
			return t
		}
	}
	return nil
}

// Internal reports whether the template is one of BEDS's own.
func (t *Template) Internal() bool { return t.builtIn || t == Logger }
