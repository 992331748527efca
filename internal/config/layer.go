package config

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/tomlfile"
)

// fileSuffix turns a secret's key into the key that names a file holding it.
const fileSuffix = "_file"

// apply merges one layer, a file or the variables, whose paths are relative to dir.
func (c *Config) apply(root *tomlfile.Node, dir string) error {
	l := layer{dir: dir, origins: c.origins}
	l.prepare(root, reflect.TypeFor[Config](), "")

	// url and urls are one setting, so the later layer's choice replaces both.
	url := root.Child("broker").Child("url")
	urls := root.Child("broker").Child("urls")
	switch {
	case isSet(url) && isSet(urls):
		l.errs = append(l.errs, urls.Errorf("give broker.url or broker.urls, not both"))
	case isSet(url), isSet(urls):
		c.Broker.URL, c.Broker.URLs = "", nil
	}
	return errors.Join(append(l.errs, tomlfile.Bind(root, c))...)
}

// layer readies a tree for binding: it reads secret files, makes paths
// absolute and notes where each key is set. Wrong keys and types are left to Bind.
type layer struct {
	dir     string
	origins map[string]*tomlfile.Node
	errs    []error
}

func (l *layer) prepare(table *tomlfile.Node, shape reflect.Type, prefix string) {
	if table.Kind != tomlfile.Table {
		return
	}
	l.readSecrets(table, shape, prefix)
	for _, child := range table.Children {
		field, ok := fieldOf(shape, child.Key)
		if !ok {
			continue
		}
		key := prefix + child.Key
		l.note(key, child)
		if field.Tag.Get("config") == "path" && child.Kind == tomlfile.String && child.Text != "" {
			child.Text = l.absolute(child.Text)
		}
		l.prepare(child, field.Type, key+".")
	}
}

func (l *layer) note(key string, node *tomlfile.Node) {
	l.origins[key] = &tomlfile.Node{File: node.File, Line: node.Line}
	if node.Kind == tomlfile.Array {
		for i, item := range node.Children {
			l.note(itemKey(key, i), item)
		}
	}
}

// readSecrets replaces each <key>_file entry of a table with <key> and the file's text.
func (l *layer) readSecrets(table *tomlfile.Node, shape reflect.Type, prefix string) {
	for _, child := range slices.Clone(table.Children) {
		key, isFile := strings.CutSuffix(child.Key, fileSuffix)
		field, known := fieldOf(shape, key)
		if !isFile || !known || !holdsSecret(field.Type) {
			continue
		}
		remove(table, child)
		if child.Kind == tomlfile.String && child.Text == "" {
			continue
		}
		text, err := l.readSecret(child)
		switch direct := table.Child(key); {
		case isSet(direct):
			l.errs = append(l.errs, child.Errorf("give %s or %s, not both", shown(prefix+key), child.Key))
		case err != nil:
			l.errs = append(l.errs, child.Errorf("%s: %w", shown(prefix+child.Key), err))
		default:
			remove(table, direct)
			secret := &tomlfile.Node{Kind: tomlfile.String, Key: key, Text: text, File: child.File, Line: child.Line}
			if field.Type.Kind() == reflect.Slice {
				splitList(secret)
			}
			table.Children = append(table.Children, secret)
		}
	}
}

// readSecret returns the text of a secret's file. Its errors leave out the path, because someone may
// have put the secret itself there by mistake.
func (l *layer) readSecret(path *tomlfile.Node) (string, error) {
	if path.Kind != tomlfile.String {
		return "", fmt.Errorf("want a path in a string, not %s", path.Kind)
	}
	data, err := tomlfile.ReadFile(l.absolute(path.Text))
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("cannot read the file it names: %w", pathError.Err)
	} else if err != nil {
		return "", err
	}
	if data, err = tomlfile.Decode("its file", data); err != nil {
		return "", err
	}
	text := strings.TrimSpace(string(data))
	if text == "" {
		return "", errors.New("the file it names is empty")
	}
	return text, nil
}

func (l *layer) absolute(path string) string {
	if !filepath.IsAbs(path) {
		path = filepath.Join(l.dir, path)
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

// fieldOf returns what a key of a struct or a map holds.
func fieldOf(shape reflect.Type, key string) (reflect.StructField, bool) {
	if shape.Kind() == reflect.Map {
		return reflect.StructField{Type: shape.Elem()}, true
	}
	field, ok := fieldsOf(shape)[key]
	return field, ok
}

func fieldsOf(shape reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	if shape.Kind() == reflect.Struct {
		for field := range shape.Fields() {
			if key := field.Tag.Get("toml"); key != "" && key != "-" {
				fields[key] = field
			}
		}
	}
	return fields
}

func holdsSecret(shape reflect.Type) bool {
	return shape == reflect.TypeFor[Secret]() || shape == reflect.TypeFor[[]Secret]()
}

// splitList turns a string of items, parted by commas or lines, into an array.
func splitList(node *tomlfile.Node) {
	for item := range strings.FieldsFuncSeq(node.Text, func(r rune) bool { return r == ',' || r == '\n' }) {
		if item = strings.TrimSpace(item); item != "" {
			node.Children = append(node.Children, &tomlfile.Node{Kind: tomlfile.String, Text: item, File: node.File, Line: node.Line})
		}
	}
	node.Kind, node.Text = tomlfile.Array, ""
}

func isSet(node *tomlfile.Node) bool {
	return node != nil && (node.Text != "" || len(node.Children) > 0)
}

func remove(table, child *tomlfile.Node) {
	table.Children = slices.DeleteFunc(table.Children, func(n *tomlfile.Node) bool { return n == child })
}

func itemKey(key string, index int) string { return fmt.Sprintf("%s[%d]", key, index) }
