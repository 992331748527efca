package devstack

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	amqp "github.com/rabbitmq/amqp091-go"
)

// nodeName leaves the host's name out, because RabbitMQ ties its data to the
// node's name. A private epmd keeps it from clashing with another stack's.
const nodeName = "beds@localhost"

type rabbitMQ struct {
	dir        string
	password   string
	vhosts     []string
	management bool

	server, ctl, epmd string

	amqpPort, distributionPort, epmdPort, managementPort int
}

func newRabbitMQ(dir, password string, options Options) (*rabbitMQ, error) {
	r := &rabbitMQ{
		dir:        dir,
		password:   password,
		vhosts:     append([]string{"/"}, options.Vhosts...),
		management: options.Management,
	}
	var err error
	if r.server, err = rabbitMQSoftware.find("rabbitmq-server"); err != nil {
		return nil, err
	}
	if r.ctl, err = rabbitMQSoftware.find("rabbitmqctl"); err != nil {
		return nil, err
	}
	if r.epmd, err = erlangSoftware.find("epmd"); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *rabbitMQ) ports() []port {
	ports := []port{
		{name: "RabbitMQ", usual: 5672, number: &r.amqpPort},
		{name: "RabbitMQ distribution", number: &r.distributionPort},
		{name: "RabbitMQ epmd", number: &r.epmdPort},
	}
	if r.management {
		ports = append(ports, port{name: "RabbitMQ management", usual: 15672, number: &r.managementPort})
	}
	return ports
}

func (r *rabbitMQ) launch(ctx context.Context, log *os.File) (instance, error) {
	if err := r.writeFiles(); err != nil {
		return nil, err
	}
	return launchGroup(r.dir, r.environment(), log, func(g *group) error {
		if err := g.start(r.epmd); err != nil {
			return err
		}
		if err := g.await(ctx, portOpen(r.epmdPort)); err != nil {
			return err
		}
		if err := g.start(r.server); err != nil {
			return err
		}
		return g.await(ctx, r.probe)
	})
}

// environment returns RabbitMQ's variables. They name every file that it would otherwise look for under
// /etc and /var.
func (r *rabbitMQ) environment() []string {
	in := func(name string) string { return filepath.Join(r.dir, name) }
	return environment(r.dir,
		"PATH="+os.Getenv("PATH")+":"+filepath.Dir(r.epmd)+":/usr/bin:/bin",
		"ERL_EPMD_ADDRESS="+loopback,
		"ERL_EPMD_PORT="+strconv.Itoa(r.epmdPort),
		// These flags also reach rabbitmqctl and the short-lived nodes that RabbitMQ
		// starts: UTF-8 file names, no epmd daemon of their own, loopback only.
		"ERL_AFLAGS=+fnu -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		"ERL_CRASH_DUMP_BYTES=0",
		"RABBITMQ_NODENAME="+nodeName,
		"RABBITMQ_DIST_PORT="+strconv.Itoa(r.distributionPort),
		"RABBITMQ_CONF_ENV_FILE="+in("rabbitmq-env.conf"),
		"RABBITMQ_CONFIG_FILE="+in(configFile),
		"RABBITMQ_CONFIG_FILES="+in("conf.d"),
		"RABBITMQ_ADVANCED_CONFIG_FILE="+in("advanced.config"),
		"RABBITMQ_ENABLED_PLUGINS_FILE="+in(pluginsFile),
		"RABBITMQ_MNESIA_BASE="+in("data"),
		"RABBITMQ_LOG_BASE="+r.dir,
		"RABBITMQ_LOGS=-",
		// Do not pin schedulers to cores. That only suits a machine that runs nothing else.
		"RABBITMQ_SCHEDULER_BIND_TYPE=u",
		// With input allowed the start script becomes the Erlang VM, so that the
		// process signalled and waited for is the server itself.
		"RABBITMQ_ALLOW_INPUT=true",
		"RABBITMQ_SERVER_START_ARGS=-noinput",
	)
}

func (r *rabbitMQ) url(vhost string) string {
	return "amqp://" + url.UserPassword(User, r.password).String() + "@" + address(r.amqpPort) + "/" + url.PathEscape(vhost)
}

// probe connects to every vhost. RabbitMQ opens its AMQP port last, so the plugins are ready too.
func (r *rabbitMQ) probe(ctx context.Context) error {
	for _, vhost := range r.vhosts {
		if err := r.probeVhost(ctx, vhost); err != nil {
			return err
		}
	}
	return nil
}

func (r *rabbitMQ) probeVhost(ctx context.Context, vhost string) error {
	link, err := new(net.Dialer).DialContext(ctx, "tcp", address(r.amqpPort))
	if err != nil {
		return err
	}
	defer link.Close()
	defer context.AfterFunc(ctx, func() { _ = link.Close() })()

	connection, err := amqp.Open(link, amqp.Config{
		SASL:   []amqp.Authentication{&amqp.PlainAuth{Username: User, Password: r.password}},
		Vhost:  vhost,
		Locale: "en_US",
	})
	if err != nil {
		return err
	}
	return connection.Close()
}

func (r *rabbitMQ) control(ctx context.Context, arguments []string) error {
	cmd := exec.CommandContext(ctx, r.ctl, arguments...)
	cmd.Dir = r.dir
	cmd.Env = r.environment()
	if output, err := cmd.CombinedOutput(); err != nil {
		// Quote only the first argument, because the others may be secrets.
		return fmt.Errorf("rabbitmqctl %s: %w\n%s", strings.Join(arguments[:min(1, len(arguments))], ""), err, bytes.TrimSpace(output))
	}
	return nil
}
