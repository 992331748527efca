package config

import (
	"path/filepath"
	"time"
)

// SegundoPools gives each pool the number of jobs that it runs at once; 0 is off.
type SegundoPools struct {
	WhBroker int `toml:"whBroker"`
	CBroker  int `toml:"cBroker"`
}

// Warehouse is where records go from live storage. A store whose database is unset has no cool tier.
type Warehouse struct {
	Rel     WarehouseRel `toml:"rel"`
	Rec     Rec          `toml:"rec"`
	ColdDir string       `toml:"cold_dir" config:"path"`
}

// WarehouseRel is the MariaDB database of the cool tier. The pool's size and the lock wait are those of [rel].
type WarehouseRel struct {
	DSN Secret `toml:"dsn"`
	TLS TLS    `toml:"tls"`
}

// defaultColdDir returns the default folder of cold files, or "" if the account has no state folder.
// It never falls back on a temporary one, because cold files are the only copy of their records.
func defaultColdDir(env string) string {
	if state := stateDir(); state != "" {
		return filepath.Join(state, "cold", env)
	}
	return ""
}

func (r *report) validateJobs() {
	s := r.Segundo
	atLeast(r, "segundo.lease", s.Lease, Duration(100*time.Millisecond))
	atLeast(r, "segundo.job_retention", s.JobRetention, Duration(time.Hour))
	atLeast(r, "segundo.rollup_grace", s.RollupGrace, 0)
	between(r, "segundo.pools.whBroker", s.Pools.WhBroker, 0, maxWorkers)
	between(r, "segundo.pools.cBroker", s.Pools.CBroker, 0, maxWorkers)
	r.validateDSN("segundo.warehouse.rel.dsn", s.Warehouse.Rel.DSN)
	r.validateRec("segundo.warehouse.rec", s.Warehouse.Rec)
}

// checkJobs checks the stores that jobs use. Any may be unset: segundo then refuses a job that needs it.
func (r *report) checkJobs() {
	warehouse := r.Segundo.Warehouse
	for table, rec := range map[string]Rec{"rec": r.Rec, "segundo.warehouse.rec": warehouse.Rec} {
		if rec.URI != "" {
			r.checkRec(table, rec)
		}
	}
	r.checkCredential("rel.dsn", r.Rel.DSN)
	r.checkCredential("segundo.warehouse.rel.dsn", warehouse.Rel.DSN)
	r.checkTLS("segundo.warehouse.rel.tls", warehouse.Rel.TLS)
}
