package template

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// Set is the templates that a node knows, the built-in ones included.
type Set struct {
	all    []*Template
	byName map[string]*Template // by exact and by lower-case name
	closed sync.Map             // *Template to why it cannot be served
}

// Load reads every .toml file in a folder, which errors call dir. wbid starts the default table
// names. The error lists each fault with its file and line.
func Load(folder fs.FS, dir, wbid string) (*Set, error) {
	files, unread := ReadFiles(folder, dir)
	set, err := parseAll(files, dir, wbid)
	if err = errors.Join(unread, err); err != nil {
		return nil, err
	}
	return set, nil
}

// ReadFiles returns the text of a folder's template files, by name. If some cannot be read, it returns
// the others together with the error.
func ReadFiles(folder fs.FS, dir string) (map[string]string, error) {
	entries, err := fs.ReadDir(folder, ".")
	if err != nil {
		return nil, fmt.Errorf("cannot read the templates folder %s: %w", dir, pathless(err))
	}
	files := map[string]string{}
	var faults []error
	for _, entry := range entries {
		// Editors and macOS leave hidden companions beside a file.
		if entry.IsDir() || strings.HasPrefix(entry.Name(), ".") || !strings.EqualFold(filepath.Ext(entry.Name()), ".toml") {
			continue
		}
		file := filepath.Join(dir, entry.Name())
		text, err := fs.ReadFile(folder, entry.Name())
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", file, pathless(err)))
		} else if text, err = tomlfile.Decode(file, text); err != nil {
			faults = append(faults, err)
		} else {
			files[entry.Name()] = string(text)
		}
	}
	return files, errors.Join(faults...)
}

// Parse is [Load] for what [ReadFiles] has returned.
func Parse(files map[string]string, wbid string) (*Set, error) { return parseAll(files, "", wbid) }

func parseAll(files map[string]string, dir, wbid string) (*Set, error) {
	set := &Set{byName: map[string]*Template{}}
	set.add(Logger)
	owners := map[string]string{}
	var faults []error
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if t, err := parse(filepath.Join(dir, name), []byte(files[name]), wbid, owners); err != nil {
			faults = append(faults, err)
		} else {
			set.add(t)
			for _, rollup := range t.Rollups {
				set.add(rollup)
			}
		}
	}
	if len(faults) > 0 {
		return nil, errors.Join(faults...)
	}
	slices.SortFunc(set.all, func(a, b *Template) int { return strings.Compare(a.Name, b.Name) })
	return set, nil
}

func pathless(err error) error {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return cause.Err
	}
	return err
}

func (s *Set) add(t *Template) {
	s.all = append(s.all, t)
	s.byName[t.Name] = t
	s.byName[strings.ToLower(t.Name)] = t
}

// All returns the templates, sorted by name.
func (s *Set) All() []*Template { return s.all }

// In returns the users' templates that live in a store.
func (s *Set) In(store Store) []*Template {
	return slices.DeleteFunc(slices.Clone(s.all), func(t *Template) bool { return t.Store != store || t == Logger })
}

// Lookup finds a template by its name in any letter case.
func (s *Set) Lookup(name string) (*Template, *event.Error) {
	if t := s.byName[name]; t != nil {
		return s.ifOpen(t)
	}
	if t := s.byName[strings.ToLower(name)]; t != nil {
		return s.ifOpen(t)
	}
	if name == "" {
		return nil, invalid("template", "template is required")
	}
	known := make([]string, len(s.all))
	for at, t := range s.all {
		known[at] = t.Name
	}
	name = clip.Short(name)
	return nil, event.Errorf(event.CodeNotFound, "template", "there is no template %q%s", name, suggest.Hint(name, known))
}
