// Package tiers finds where a template's records are: which databases hold them live and cool, and
// which folder holds them cold.
package tiers

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Site is one set of databases: the common ones, or those of a tenant that has its own. Every site
// has a table for each template.
type Site struct {
	// Tenant is "" for the common site.
	Tenant string

	rec, coolRec config.Rec
	rel, coolRel config.Rel
	coldDir      string
}

// SiteOf returns the site that holds a tenant's records. A tenant's own databases hold its cool
// tables too, so that none of its records is ever in a common one.
func SiteOf(settings *config.Config, tenant string) Site {
	rec, rel, own := settings.ForTenant(tenant)
	rel.ReplicaDSN = ""
	warehouse := settings.Segundo.Warehouse
	s := Site{Tenant: tenant, rec: rec, coolRec: rec, rel: rel, coolRel: rel, coldDir: warehouse.ColdDir}
	if !own {
		s.Tenant = ""
		s.coolRec = warehouse.Rec
		s.coolRel.DSN = warehouse.Rel.DSN
		s.coolRel.TLS = warehouse.Rel.TLS
	}
	return s
}

// Sites returns the Tenant of each site that a job on a template covers. missed lists the tenants
// whose databases are not in this node's settings.
func Sites(settings *config.Config, t *template.Template, tenant string) (sites, missed []string, _ *event.Error) {
	first := SiteOf(settings, tenant)
	if tenant != "" && t.Tenant == nil && first.Tenant == "" {
		return nil, nil, event.Errorf(event.CodeInvalid, "tenant", "%s is not tenant_scoped, so a job on it takes no tenant", t.Name)
	}
	candidates := []Site{first}
	for _, name := range settings.DedicatedTenants() {
		if s := SiteOf(settings, name); tenant == "" && s.Tenant != "" {
			candidates = append(candidates, s)
		}
	}
	for _, s := range candidates {
		if s.has(t.Store) {
			sites = append(sites, s.Tenant)
		} else if s.Tenant != "" && !s.has(template.Rel) && !s.has(template.Rec) {
			missed = append(missed, s.Tenant)
		}
	}
	if len(sites) == 0 {
		return nil, nil, first.WhyNoLive(t)
	}
	return sites, missed, nil
}

// has reports whether this node's settings name the site's live database of this kind.
func (s Site) has(kind template.Store) bool {
	return kind == template.Rel && s.rel.DSN != "" || kind == template.Rec && s.rec.URI != ""
}

func setting(kind template.Store) string {
	if kind == template.Rel {
		return "rel.dsn"
	}
	return "rec.uri"
}

// WhyNoLive is nil if this node can reach the template's live records at the site.
func (s Site) WhyNoLive(t *template.Template) *event.Error {
	if s.has(t.Store) {
		return nil
	}
	prefix := ""
	if s.Tenant != "" {
		prefix = "tenants." + s.Tenant + "."
	}
	return event.Errorf(event.CodeInvalid, "template", "segundo cannot reach the records of %s: %s%s is not set for it", t.Name, prefix, setting(t.Store))
}

// WhyNoCool is nil if the site has a cool tier for the template's store.
func (s Site) WhyNoCool(t *template.Template) *event.Error {
	if t.Store == template.Rel && s.coolRel.DSN != "" || t.Store == template.Rec && s.coolRec.URI != "" {
		return nil
	}
	return event.Errorf(event.CodeInvalid, "tier", "%s has no cool tier: segundo.warehouse.%s is not set", t.Name, setting(t.Store))
}

// WhyNoCold is nil if there is a place for cold files.
func (s Site) WhyNoCold() *event.Error {
	if s.coldDir != "" {
		return nil
	}
	return event.Errorf(event.CodeInvalid, "tier", "there is no place for cold files: segundo.warehouse.cold_dir is not set")
}

// ColdFolder returns the folder of the template's cold files.
func (s Site) ColdFolder(t *template.Template) string {
	if s.Tenant == "" {
		return filepath.Join(s.coldDir, t.Name)
	}
	return filepath.Join(s.coldDir, t.Name+"@"+s.Tenant)
}

// coolTable returns the name of a template's cool table. In the common warehouse it is the live
// table's name. In a tenant's database it has a prefix that no template may use.
func (s Site) coolTable(t *template.Template) string {
	const prefix, longestName = "beds_cool_", 64
	switch {
	case s.Tenant == "":
		return t.Table
	case len(prefix+t.Table) > longestName:
		return fmt.Sprintf("%s%.16x", prefix, sha256.Sum256([]byte(t.Table)))
	}
	return prefix + t.Table
}
