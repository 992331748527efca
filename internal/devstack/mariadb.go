package devstack

import (
	"context"
	"crypto/sha1"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
)

type mariaDB struct {
	dir       string
	password  string
	databases []string
	flags     []string

	server, installer string

	port int
}

func newMariaDB(dir, password string, options Options) (*mariaDB, error) {
	m := &mariaDB{dir: dir, password: password, databases: options.Databases, flags: options.MariaDBFlags}
	var err error
	// Never "mysqld": Ubuntu's AppArmor profile for MySQL confines that name to /var/lib/mysql.
	if m.server, err = mariaDBSoftware.find("mariadbd"); err != nil {
		return nil, err
	}
	if m.installer, err = mariaDBSoftware.find("mariadb-install-db"); err != nil {
		return nil, err
	}
	return m, nil
}

func (m *mariaDB) ports() []port { return []port{{name: "MariaDB", usual: 3306, number: &m.port}} }

func (m *mariaDB) launch(ctx context.Context, log *os.File) (instance, error) {
	// A starting MariaDB deletes the temporary tables it finds, so it must not share /tmp.
	temporary := filepath.Join(m.dir, "tmp")
	if err := os.MkdirAll(temporary, 0o700); err != nil {
		return nil, err
	}
	initFile := filepath.Join(m.dir, "init.sql")
	if err := os.WriteFile(initFile, []byte(m.accountSQL()), 0o600); err != nil {
		return nil, err
	}

	return launchGroup(m.dir, environment(m.dir, "TMPDIR="+temporary), log, func(g *group) error {
		data := filepath.Join(m.dir, "data")
		if err := m.install(ctx, g, data); err != nil {
			return errors.Join(err, appArmorAdvice("/etc/apparmor.d", m.dir))
		}
		if err := g.start(m.server, m.arguments(data, initFile)...); err != nil {
			return err
		}
		if err := g.await(ctx, func(ctx context.Context) error { return m.execute(ctx, "DO 1") }); err != nil {
			return errors.Join(err, appArmorAdvice("/etc/apparmor.d", m.dir))
		}
		for _, name := range m.databases {
			if err := m.createDatabase(ctx, name); err != nil {
				return err
			}
		}
		return nil
	})
}

// install creates the data folder, unless it exists. It builds the folder under another name and then
// renames it, so that an interrupted install is never mistaken for a finished one.
func (m *mariaDB) install(ctx context.Context, g *group, data string) error {
	if _, err := os.Stat(data); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	draft := data + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	// --force makes the installer skip resolving the host's name.
	err := g.run(ctx, m.installer, "--no-defaults", "--datadir="+draft, "--force", "--skip-name-resolve", "--skip-test-db")
	if err != nil {
		return err
	}
	return os.Rename(draft, data)
}

// arguments returns mariadbd's command line. Durability stays at its default, so a commit is on disk.
func (m *mariaDB) arguments(data, initFile string) []string {
	arguments := []string{
		"--no-defaults",
		"--datadir=" + data,
		"--init-file=" + initFile,
		"--pid-file=" + filepath.Join(m.dir, "mariadb.pid"),
		"--bind-address=" + loopback,
		"--port=" + strconv.Itoa(m.port),
		// No Unix socket: its path may be no longer than about 100 bytes.
		"--socket=",
		"--skip-name-resolve",
		"--character-set-server=utf8mb4",
		"--innodb-buffer-pool-size=256M",
		"--max-connections=1000",
	}
	if os.Geteuid() == 0 {
		arguments = append(arguments, "--user=root")
	}
	return append(arguments, m.flags...)
}

// accountSQL returns the statements that create the account. They hold MariaDB's hash of the password and
// not the password, because the log quotes a statement that fails.
func (m *mariaDB) accountSQL() string {
	once := sha1.Sum([]byte(m.password))
	return fmt.Sprintf("CREATE OR REPLACE USER '%[1]s'@'%[2]s' IDENTIFIED BY PASSWORD '*%[3]X';\n"+
		"GRANT ALL ON *.* TO '%[1]s'@'%[2]s' WITH GRANT OPTION;\n", User, loopback, sha1.Sum(once[:]))
}

func (m *mariaDB) config(database string) *mysql.Config {
	config := mysql.NewConfig()
	config.User, config.Passwd = User, m.password
	config.Net, config.Addr = "tcp", address(m.port)
	config.DBName = database
	return config
}

func (m *mariaDB) createDatabase(ctx context.Context, name string) error {
	if err := m.execute(ctx, "CREATE DATABASE IF NOT EXISTS `"+strings.ReplaceAll(name, "`", "``")+"`"); err != nil {
		return fmt.Errorf("create database %q: %w", name, err)
	}
	return nil
}

func (m *mariaDB) execute(ctx context.Context, statement string) error {
	config := m.config("")
	config.Logger = &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	_, err = db.ExecContext(ctx, statement)
	return err
}
