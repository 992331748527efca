package dev

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/pelletier/go-toml/v2"

	"github.com/beds-go/beds/internal/cli/devdir"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
)

const (
	envName  = "dev"
	vhost    = "beds_dev"
	database = "beds_dev"
	nodeLog  = "nodes.log"

	// maxLogEvents is low because FerretDB scans for every query, so each event slows log searches.
	maxLogEvents = 20_000

	configMark   = "# Written by `beds dev`"
	configHeader = configMark + " at every start.\n# Put settings of your own in env_dev.toml beside it; that file is merged over this one.\n\n"
)

// table is a TOML table, or a record's data in the demo.
type table = map[string]any

// checkConfigIsOurs fails if the folder has a beds.toml that `beds dev` did not write. Otherwise
// `--dir .` would replace a project's own.
func (r *run) checkConfigIsOurs() error {
	text, err := os.ReadFile(r.dir.Config())
	if errors.Is(err, fs.ErrNotExist) || bytes.Contains(text, []byte(configMark)) {
		return nil
	}
	if err != nil {
		return err
	}
	return fmt.Errorf("%s was not written by beds dev, which would replace it; choose another --dir", r.dir.Config())
}

// prepare sets up the templates, and checks them and the settings. It runs before the servers start,
// which takes seconds, so that a mistake is reported at once.
func (r *run) prepare() (err error) {
	if r.templates == "" {
		r.templates = r.dir.Join("templates")
		err = copyExamples(r.templates)
	} else {
		r.templates, err = filepath.Abs(r.templates)
	}
	if err == nil && r.demo {
		err = addDemoTemplates(r.templates)
	}
	if err != nil {
		return err
	}
	// Check through a trial file. It names no server, so it must not replace beds.toml.
	const trial = ".trial.toml"
	return errors.Join(r.writeConfig(trial, table{}), os.RemoveAll(r.dir.Join(trial)))
}

// copyExamples creates dir with the example templates, unless it exists. It copies to another folder
// and renames that, so that an interrupted copy is not mistaken for a folder that the user has edited.
func copyExamples(dir string) error {
	if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	draft := dir + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	if err := os.CopyFS(draft, config.Templates{}.FS()); err != nil {
		return err
	}
	return os.Rename(draft, dir)
}

// configure points the configuration at the running servers.
func (r *run) configure() error {
	var failures error
	listener := func(name string, usual int) string {
		port, err := r.stack.Port(name, usual)
		failures = errors.Join(failures, err)
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
	}
	own := func(service string) table {
		return table{"uri": r.stack.MongoDBURI(), "database": database + "_" + service}
	}
	warehouse := table{"rel": table{"dsn": r.stack.MariaDBDSN(database + "_warehouse")}, "rec": own("warehouse"), "cold_dir": "cold"}
	tables := table{
		"broker":    table{"url": r.stack.AMQPURL(vhost)},
		"rel":       table{"dsn": r.stack.MariaDBDSN(database)},
		"rec":       table{"uri": r.stack.MongoDBURI(), "database": database},
		"appserver": table{"listen": listener("the HTTP API", 8080), "ops_listen": listener("appServer's ops port", 9101)},
		"admin":     table{"listen": listener("the console", 8081), "ops_listen": listener("admin's ops port", 9102), "log_max_events": maxLogEvents, "rec": own("admin")},
		"segundo":   table{"ops_listen": listener("segundo's ops port", 9103), "rec": own("segundo"), "warehouse": warehouse},
		"tercero":   table{"ops_listen": listener("tercero's ops port", 9104), "self_registration": true, "rec": own("tercero")},
	}
	if failures != nil {
		return failures
	}
	return r.writeConfig(filepath.Base(r.dir.Config()), tables)
}

// writeConfig writes a configuration in the folder, and loads it and the templates as a node would.
func (r *run) writeConfig(name string, tables table) error {
	tables["id"] = table{"env_name": envName}
	tables["templates"] = table{"dir": r.templates}
	tables["log"] = table{"spool_dir": "spool"}
	text, err := toml.Marshal(tables)
	if err != nil {
		return err
	}
	if err := r.dir.Write(name, append([]byte(configHeader), text...)); err != nil {
		return err
	}
	if r.settings, err = config.Load(config.Options{File: r.dir.Join(name), Env: envName}); err != nil {
		return err
	}
	r.served, err = template.Load(r.settings.Templates.FS(), r.settings.Templates.Dir, r.settings.ID.WBID)
	return err
}

func (r *run) endpoints() devdir.Endpoints {
	account := r.stack.MariaDBAccount()
	return devdir.Endpoints{
		AMQP:     r.stack.AMQPURL(vhost),
		QueueTag: r.settings.Broker.QueueTag,
		MariaDB:  devdir.MariaDB{Host: account.Host, Port: account.Port, User: account.User, Password: account.Password, Database: database},
		MongoDB:  devdir.MongoDB{URI: r.stack.MongoDBURI(), Database: r.settings.Rec.Database},
		API:      httpURL(r.settings.AppServer.Listen, r.settings.AppServer.TLS != config.ServerTLS{}),
		Console:  httpURL(r.settings.Admin.Listen, r.settings.Admin.TLS != config.ServerTLS{}),
	}
}

// httpURL returns a listener's URL, or "" if the listener is off.
func httpURL(listen string, secure bool) string {
	switch {
	case listen == "":
		return ""
	case secure:
		return "https://" + listen
	}
	return "http://" + listen
}
