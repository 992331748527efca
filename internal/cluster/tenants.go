package cluster

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/pkg/event"
)

// quietSeconds is how long a tenant that has had traffic can be idle before the status warns of it.
const quietSeconds = 3600

// tenantWork is what all nodes' pools for one tenant have done.
type tenantWork struct {
	nodes       []string
	served      bool
	idleSeconds int64
}

func (s *Status) warnOfTenants() {
	work := map[string]*tenantWork{}
	dedicatedOn := map[string][]string{} // for each tenant, the nodes whose configuration makes it dedicated
	var dataNodes []string               // the live nodes with templates, which decide where a tenant's records go
	for _, node := range s.Nodes {
		if !node.State.Alive() || node.Templates == "" {
			continue
		}
		dataNodes = append(dataNodes, node.Node)
		for _, tenant := range node.Dedicated {
			dedicatedOn[tenant] = append(dedicatedOn[tenant], node.Node)
		}
		for _, pool := range node.Pools {
			_, tenant, isTenantKey := strings.Cut(pool.Key, event.TenantKey("", ""))
			if !isTenantKey {
				continue
			}
			if work[tenant] == nil {
				work[tenant] = &tenantWork{idleSeconds: pool.IdleSeconds}
			}
			w := work[tenant]
			w.nodes = append(w.nodes, node.Node)
			w.served = w.served || len(pool.Outcomes) > 0
			w.idleSeconds = min(w.idleSeconds, pool.IdleSeconds)
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(dedicatedOn)) {
		unaware := slices.DeleteFunc(slices.Clone(dataNodes), func(node string) bool { return slices.Contains(dedicatedOn[tenant], node) })
		if len(unaware) > 0 {
			s.Warn("tenants_differ", "[tenants.%s] is missing from the configuration of %s, which would put its records in the common database", tenant, strings.Join(unaware, ", "))
		}
		switch w := work[tenant]; {
		case w == nil:
			s.Warn("tenant_unserved", "no appServer serves the tenant %s, so its requests wait; start one with appserver.tenants = [%q]", tenant, tenant)
		case !w.served || w.idleSeconds >= quietSeconds:
			s.Warn("tenant_idle", "%s serves the tenant %s, which has sent nothing for %s; do its senders name it?",
				strings.Join(slices.Compact(w.nodes), ", "), tenant, time.Duration(w.idleSeconds)*time.Second)
		}
	}
}
