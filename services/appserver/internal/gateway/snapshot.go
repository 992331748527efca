package gateway

import (
	"net/http"

	"github.com/beds-go/beds/internal/template"
)

// snapshot is all that depends on the templates. A call keeps the one that it began with.
type snapshot struct {
	templates *template.Set
	callers   *callers
}

// Reload makes a server from [New] serve and document another set of templates.
func Reload(server *http.Server, templates *template.Set) error {
	return server.Handler.(*gateway).reload(templates)
}

func (g *gateway) reload(templates *template.Set) error {
	callers, err := newCallers(g.options.Config, templates, g.options.Log)
	if err == nil {
		g.current.Store(&snapshot{templates, callers})
	}
	return err
}
