package config

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/tomlfile"
)

const (
	variablePrefix = "BEDS_"
	separator      = "__"
	// anyName stands for a map's entry in a dotted key.
	anyName = "<name>"
)

// environment returns the BEDS variables by their upper-case names; the last of a name wins.
func environment(environ []string) map[string]string {
	if environ == nil {
		environ = os.Environ()
	}
	variables := map[string]string{}
	for _, entry := range environ {
		name, value, _ := strings.Cut(entry, "=")
		if name = strings.ToUpper(name); strings.HasPrefix(name, variablePrefix) {
			// An env file saved on Windows leaves a carriage return on each value.
			variables[name] = strings.TrimSpace(value)
		}
	}
	return variables
}

// applyVariables merges the variables as one layer, relative to the working directory.
func (c *Config) applyVariables(variables map[string]string) error {
	settings := settingsOf(reflect.TypeFor[Config](), "")
	root := &tomlfile.Node{Kind: tomlfile.Table}
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if !strings.Contains(name, separator) {
			continue
		}
		c.Sources = append(c.Sources, name)
		keys, shape, err := c.resolve(name, settings)
		if err == nil {
			err = setValue(ensureNode(root, keys, name), shape, variables[name])
		}
		errs = append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return c.apply(root, ".")
}

// settingsOf lists every dotted key that takes a value, with the value's type.
func settingsOf(shape reflect.Type, prefix string) map[string]reflect.Type {
	settings := map[string]reflect.Type{}
	for key, field := range fieldsOf(shape) {
		switch kind := field.Type.Kind(); {
		case kind == reflect.Struct:
			maps.Copy(settings, settingsOf(field.Type, prefix+key+"."))
		case kind == reflect.Map:
			maps.Copy(settings, settingsOf(field.Type.Elem(), prefix+key+"."+anyName+"."))
		case holdsSecret(field.Type):
			settings[prefix+key+fileSuffix] = reflect.TypeFor[string]()
			fallthrough
		default:
			settings[prefix+key] = field.Type
		}
	}
	return settings
}

// resolve finds the setting that a variable names.
func (c *Config) resolve(name string, settings map[string]reflect.Type) ([]string, reflect.Type, error) {
	parts := strings.Split(strings.TrimPrefix(name, variablePrefix), separator)
	var known []string
	for setting, shape := range settings {
		keys := strings.Split(setting, ".")
		if at := slices.Index(keys, anyName); at >= 0 && len(parts) == len(keys) {
			keys[at] = c.entryName(strings.Join(keys[:at], ".")+".", parts[at])
		}
		candidate := variableFor(strings.Join(keys, "."))
		if candidate == strings.ReplaceAll(name, "-", "_") {
			return keys, shape, nil
		}
		known = append(known, candidate)
	}
	hint := suggest.Hint(name, known)
	if nearest := suggest.Nearest(name, known); hint == "" && nearest != "" {
		hint = fmt.Sprintf("; the nearest known one is %q", nearest)
	}
	return nil, nil, fmt.Errorf("%s: unknown variable%s", shown(name), hint)
}

// entryName returns the name of the map entry that a part of a variable's name refers to. If a file
// has that entry, it uses the file's spelling. Otherwise it returns the part in lower case.
func (c *Config) entryName(prefix, part string) string {
	for _, key := range slices.Sorted(maps.Keys(c.origins)) {
		if entry, ok := strings.CutPrefix(key, prefix); ok && variableFor(entry) == variableFor(part) {
			return entry
		}
	}
	return strings.ToLower(part)
}

// variableFor returns the variable that sets a dotted key.
func variableFor(key string) string {
	return variablePrefix + strings.ToUpper(strings.NewReplacer(".", separator, "-", "_").Replace(key))
}

// ensureNode returns the node at a path of keys, and adds the nodes that are missing. Errors about
// those nodes name the variable in place of a file.
func ensureNode(node *tomlfile.Node, keys []string, variable string) *tomlfile.Node {
	for _, key := range keys {
		child := node.Child(key)
		if child == nil {
			child = &tomlfile.Node{Kind: tomlfile.Table, Key: key, File: shown(variable)}
			node.Children = append(node.Children, child)
		}
		node = child
	}
	return node
}

// setValue gives a node the kind that its setting wants, since a variable is only text.
func setValue(node *tomlfile.Node, shape reflect.Type, text string) error {
	node.Kind, node.Text = tomlfile.String, text
	switch {
	case shape.Kind() == reflect.Slice:
		splitList(node)
	case shape == reflect.TypeFor[bool]():
		on, err := strconv.ParseBool(strings.ToLower(text))
		if err != nil {
			return node.Errorf("must be true or false")
		}
		node.Kind, node.Text = tomlfile.Bool, strconv.FormatBool(on)
	case shape == reflect.TypeFor[int]():
		if _, err := strconv.Atoi(text); err != nil {
			return node.Errorf("must be an integer")
		}
		node.Kind = tomlfile.Integer
	}
	return nil
}
