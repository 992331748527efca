package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/beds-go/beds/configs"
	"github.com/beds-go/beds/internal/base/tomlfile"
)

const baseName = "beds.toml"

// Options chooses what Load reads.
type Options struct {
	// File falls back on BEDS_CONFIG, then ./beds.toml, then the built-in files.
	File string
	// Env falls back on BEDS_ENV, then "dev".
	Env string
	// Environ holds NAME=value entries. Nil means those of this process.
	Environ []string
}

// Load merges the defaults, the file, its overlay and the variables, and checks
// the result. Each error starts with the file and line, or the variable, at fault.
func Load(options Options) (*Config, error) {
	variables := environment(options.Environ)
	env := cmp.Or(options.Env, variables["BEDS_ENV"], defaultEnv)
	if !nameForm.MatchString(env) {
		return nil, fmt.Errorf("the environment's name %.80q must be %s", env, nameRule)
	}
	c := Default()
	c.env = env
	c.ID.EnvName = env
	c.origins = map[string]*tomlfile.Node{}

	if err := c.applyFiles(cmp.Or(options.File, variables["BEDS_CONFIG"])); err != nil {
		return nil, err
	}
	if err := c.applyVariables(variables); err != nil {
		return nil, err
	}
	if c.origins["broker.queue_tag"] == nil && nameForm.MatchString(c.ID.EnvName) {
		c.Broker.QueueTag = c.ID.EnvName + "_"
	}
	if c.origins["log.spool_dir"] == nil || c.Log.SpoolDir == "" {
		c.Log.SpoolDir = defaultSpoolDir(c.ID.EnvName)
	}
	if c.origins["segundo.warehouse.cold_dir"] == nil {
		c.Segundo.Warehouse.ColdDir = defaultColdDir(c.ID.EnvName)
	}
	if err := c.validate(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Config) applyFiles(file string) error {
	var from folder
	if _, err := os.Lstat(baseName); file != "" || !errors.Is(err, fs.ErrNotExist) {
		file = cmp.Or(file, baseName)
		from = folder(filepath.Dir(file))
	}
	base, err := from.parse(filepath.Base(cmp.Or(file, baseName)))
	if err != nil {
		return err
	}
	baseErr := c.applyFile(base, from)

	overlay, err := from.parse("env_" + c.env + ".toml")
	switch {
	case err == nil:
		err = c.applyFile(overlay, from)
	case !errors.Is(err, fs.ErrNotExist):
	case c.env == defaultEnv, c.origins["id.env_name"] != nil && c.ID.EnvName == c.env:
		err = nil
	default:
		err = fmt.Errorf("environment %q has no env_%[1]s.toml beside %s; %s", c.env, base.File, from.overlays())
	}
	if from == builtIn {
		c.Templates.Dir = ""
	}
	return errors.Join(baseErr, err)
}

func (c *Config) applyFile(root *tomlfile.Node, from folder) error {
	c.Sources = append(c.Sources, root.File)
	return c.apply(root, string(from))
}

// folder is where beds.toml and its overlays are.
type folder string

const builtIn folder = ""

func (f folder) parse(name string) (*tomlfile.Node, error) {
	path := filepath.Join(string(f), name)
	read := tomlfile.ReadFile
	shown := path
	if f == builtIn {
		shown = "built-in " + name
		read = configs.FS.ReadFile
	}
	data, err := read(path)
	if err != nil {
		return nil, fmt.Errorf("read the configuration: %w", err)
	}
	return tomlfile.Parse(shown, data)
}

// overlays says which environments have a file in the folder.
func (f folder) overlays() string {
	var files fs.FS = configs.FS
	if f != builtIn {
		files = os.DirFS(string(f))
	}
	names, _ := fs.Glob(files, "env_*.toml") // Fails only for a malformed pattern.
	if len(names) == 0 {
		return "there are no overlays, so add that file or set id.env_name"
	}
	return "there are " + strings.Join(names, ", ")
}
