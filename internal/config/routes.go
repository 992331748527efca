package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/route"
)

// Remote is another vhost or broker, to whose queues routes may deliver. Only segundo needs its URL.
type Remote struct {
	URL       Secret   `toml:"url"`
	URLs      []Secret `toml:"urls"`
	QueueTag  string   `toml:"queue_tag"`
	QueueType string   `toml:"queue_type"`
	TLS       TLS      `toml:"tls"`
}

// RemoteNames lists the remotes in order.
func (c *Config) RemoteNames() []string { return slices.Sorted(maps.Keys(c.Remotes)) }

// RemoteBroker returns the settings for connecting to a remote. Its timeouts and sizes are those of [broker].
func (c *Config) RemoteBroker(name string) Broker {
	remote := c.Remotes[name]
	b := c.Broker
	b.URL, b.URLs = remote.URL, remote.URLs
	b.TLS = remote.TLS
	b.QueueTag = remote.QueueTag
	b.MaxPriority = 0
	if remote.QueueType != "" {
		b.QueueType = remote.QueueType
	}
	return b
}

func (c *Config) remoteCredentials(name string) []credential {
	all := c.RemoteBroker(name).credentials()
	for at := range all {
		all[at].key = "remotes." + name + strings.TrimPrefix(all[at].key, "broker")
	}
	return all
}

func (r *report) validateRoutes() {
	for _, name := range r.RemoteNames() {
		table := "remotes." + name
		remote := r.Remotes[name]
		r.matches(table, name, nameForm, "named with "+nameRule)
		r.validatePrefix(table+".queue_tag", remote.QueueTag)
		r.oneOf(table+".queue_type", r.RemoteBroker(name).QueueType, "quorum", "classic")
		if remote.URL != "" && len(remote.URLs) > 0 {
			r.fail(table+".urls", "cannot be given with url")
		}
		for _, address := range r.remoteCredentials(name) {
			if _, err := amqp.ParseURI(address.value.Reveal()); err != nil || !isURL(address.value, "amqp") {
				r.fail(address.key, "must look like amqp://user:password@host:5672/vhost; %s", escapeRule)
			}
		}
	}
	for at, definition := range r.Routes {
		_, fault := route.Compile(definition)
		if fault == nil {
			fault = definition.CheckAmong(r.Routes[:at], r.RemoteNames())
		}
		key := itemKey("routes", at)
		var err error
		switch {
		case fault != nil:
			err = fmt.Errorf("%s.%w", key, fault)
		case slices.ContainsFunc(r.Routes[:at], func(other route.Definition) bool { return other.Name == definition.Name }):
			err = fmt.Errorf("%s.name is that of an earlier route", key)
		default:
			continue
		}
		if origin := r.origins[key]; origin != nil {
			err = origin.Errorf("%w", err)
		}
		r.errs = append(r.errs, err)
	}
}

func (r *report) checkRemotes() {
	for _, name := range r.RemoteNames() {
		table := "remotes." + name
		addresses := r.remoteCredentials(name)
		if len(addresses) == 0 {
			r.missing(table + ".url")
		}
		for _, address := range addresses {
			r.checkCredential(address.key, address.value)
			if r.Remotes[name].TLS != (TLS{}) && !strings.HasPrefix(address.value.Reveal(), "amqps:") {
				r.fail(address.key, "must start with amqps:// because %s.tls is set", table)
			}
		}
		r.checkTLS(table+".tls", r.Remotes[name].TLS)
	}
}
