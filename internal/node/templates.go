package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"io/fs"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// templates is a loaded set, and what the node reports of it.
type templates struct {
	set         *template.Set
	fingerprint string
	hidden      map[string][]string
}

// Templates returns the set in use, which a reload replaces. It is nil unless the service uses templates.
func (n *Node) Templates() *template.Set { return n.templates.Load().set }

// OnReload adds a hook that puts a reloaded set of templates to use. Hooks run in the order in which
// they were added, and the first error ends the reload. A hook that fails must have changed nothing.
// Earlier hooks are not undone, so add the one that can refuse a set first.
func (n *Node) OnReload(hook func(context.Context, *template.Set) error) {
	n.reloadHooks = append(n.reloadHooks, hook)
}

func (n *Node) runReloadHooks(ctx context.Context, set *template.Set) error {
	for _, hook := range n.reloadHooks {
		if err := hook(ctx, set); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) readTemplates() (*templates, error) {
	folder := &digestingFS{FS: n.Config.Templates.FS()}
	set, err := template.Load(folder, cmp.Or(n.Config.Templates.Dir, "templates"), n.Config.ID.WBID)
	if err != nil {
		return nil, err
	}
	loaded := &templates{set: set, fingerprint: folder.fingerprint(), hidden: map[string][]string{}}
	for _, t := range set.All() {
		loaded.hidden[t.Name] = []string{}
		for _, f := range t.Fields {
			if f.Hidden {
				loaded.hidden[t.Name] = append(loaded.hidden[t.Name], f.Path)
			}
		}
	}
	return loaded, nil
}

func (n *Node) reload(ctx context.Context) error {
	if len(n.reloadHooks) == 0 {
		return event.Errorf(event.CodeInvalid, "op", "%s has no templates to reload", n.service.Name)
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	loaded, err := n.readTemplates()
	if err == nil {
		err = n.runReloadHooks(ctx, loaded.set)
	}
	if err != nil {
		return event.Errorf(event.CodeInvalid, "", "the templates stay as they were: %v", err)
	}
	n.templates.Store(loaded)
	n.announce(ctx, n.heartbeat())
	return nil
}

// digestingFS hashes each file as it is read, so that the fingerprint covers exactly what was loaded.
type digestingFS struct {
	fs.FS
	digests []string
}

func (r *digestingFS) ReadFile(name string) ([]byte, error) {
	text, err := fs.ReadFile(r.FS, name)
	if root, parseErr := tomlfile.Parse(name, text); parseErr == nil {
		sum := sha256.New()
		digest(sum, root)
		r.digests = append(r.digests, string(sum.Sum(nil)))
	}
	return text, err
}

// fingerprint returns a short hash of the files read. It does not depend on file names, comments, spacing or encoding.
func (r *digestingFS) fingerprint() string {
	slices.Sort(r.digests)
	sum := sha256.Sum256([]byte(strings.Join(r.digests, "")))
	return hex.EncodeToString(sum[:4])
}

func digest(sum hash.Hash, value *tomlfile.Node) {
	fmt.Fprintf(sum, "%q %d %q %d;", value.Key, value.Kind, value.Text, len(value.Children))
	for _, child := range value.Children {
		digest(sum, child)
	}
}
