package config

import "time"

// Tercero is the node that keeps users and their login sessions.
type Tercero struct {
	OpsListen    string   `toml:"ops_listen"`
	DrainTimeout Duration `toml:"drain_timeout"`
	DedupWindow  Duration `toml:"dedup_window"`

	SelfRegistration  bool     `toml:"self_registration"`
	MinPasswordLength int      `toml:"min_password_length"`
	Hashers           int      `toml:"hashers"`
	SessionIdle       Duration `toml:"session_idle"`
	SessionLifetime   Duration `toml:"session_lifetime"`
	ResetLifetime     Duration `toml:"reset_lifetime"`

	Throttle Throttle     `toml:"throttle"`
	Rec      Rec          `toml:"rec"`
	Pools    TerceroPools `toml:"pools"`
}

// Throttle limits the wrong passwords within a window, for each account and for each source.
type Throttle struct {
	Account int      `toml:"account"`
	Source  int      `toml:"source"`
	Window  Duration `toml:"window"`
}

// TerceroPools gives each pool its number of workers; 0 is off.
type TerceroPools struct {
	UBroker int `toml:"uBroker"`
	SBroker int `toml:"sBroker"`
}

func defaultTercero() Tercero {
	return Tercero{
		OpsListen: "127.0.0.1:9104", DrainTimeout: Duration(20 * time.Second), DedupWindow: day,
		MinPasswordLength: 8, Hashers: 2, SessionIdle: 7 * day, SessionLifetime: 30 * day, ResetLifetime: Duration(time.Hour),
		Throttle: Throttle{Account: 10, Source: 100, Window: Duration(15 * time.Minute)},
		Pools:    TerceroPools{UBroker: 2, SBroker: 2},
	}
}

func (r *report) validateTercero() {
	t := r.Tercero
	r.validateListener("tercero.ops_listen", t.OpsListen)
	atLeast(r, "tercero.drain_timeout", t.DrainTimeout, instant)
	atLeast(r, "tercero.dedup_window", t.DedupWindow, instant)
	between(r, "tercero.min_password_length", t.MinPasswordLength, 1, 128)
	between(r, "tercero.hashers", t.Hashers, 1, maxWorkers)
	atLeast(r, "tercero.session_idle", t.SessionIdle, instant)
	atLeast(r, "tercero.session_lifetime", t.SessionLifetime, instant)
	atLeast(r, "tercero.reset_lifetime", t.ResetLifetime, instant)
	atLeast(r, "tercero.throttle.account", t.Throttle.Account, 1)
	atLeast(r, "tercero.throttle.source", t.Throttle.Source, 1)
	atLeast(r, "tercero.throttle.window", t.Throttle.Window, instant)
	between(r, "tercero.pools.uBroker", t.Pools.UBroker, 0, maxWorkers)
	between(r, "tercero.pools.sBroker", t.Pools.SBroker, 0, maxWorkers)
}

// CheckTercero reports what tercero lacks, or may not use in prod.
func (c *Config) CheckTercero() error {
	r := &report{Config: c}
	r.checkBroker()
	r.checkRec("tercero.rec", c.Tercero.Rec)
	return r.err()
}
