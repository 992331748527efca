//go:build upgrade

package upgrade

import (
	"go/types"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/beds-go/beds/test/internal/rig"
)

// TestGoAPI compares today's pkg/ with the release's. Additions are allowed.
func TestGoAPI(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, today *version) {
		before := publicPackages(t, released)
		after := publicPackages(t, today)
		t.Run("apidiff finds no incompatible change in pkg", func(t *testing.T) {
			report := apidiff.ModuleChanges(before, after)
			for _, change := range report.Changes {
				if !change.Compatible {
					t.Error(change.Message)
				}
			}
		})
		// apidiff ignores struct tags, but they define the wire format.
		t.Run("each field keeps its JSON name", func(t *testing.T) {
			releasedNames := jsonNames(before)
			if len(releasedNames) == 0 {
				t.Fatal("found no JSON name in the release")
			}
			todaysNames := jsonNames(after)
			for field, want := range releasedNames {
				// A field that has left its struct is for apidiff to judge: it may now be embedded.
				got, found := todaysNames[field]
				if found && got != want {
					t.Errorf("the JSON name of %s is %q; want %q", field, got, want)
				}
			}
		})
		t.Run("the released program compiles against today's pkg", func(t *testing.T) {
			_, err := today.shop()
			rig.Must(t, err)
		})
	})
}

// publicPackages loads the types of everything under a version's pkg/.
func publicPackages(t *testing.T, v *version) *apidiff.Module {
	t.Helper()
	settings := &packages.Config{
		Mode:       packages.NeedName | packages.NeedTypes | packages.NeedModule,
		Dir:        v.source,
		Env:        toolEnvironment(),
		BuildFlags: []string{"-trimpath"},
	}
	loaded, err := packages.Load(settings, "./pkg/...")
	rig.Must(t, err)
	if len(loaded) == 0 {
		t.Fatalf("%s has no package under pkg/", v.source)
	}
	var public []*types.Package
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatalf("load %s: %v", p.PkgPath, p.Errors)
		}
		public = append(public, p.Types)
	}
	return &apidiff.Module{Path: loaded[0].Module.Path, Packages: public}
}

// jsonNames maps each exported struct field, like "event.Reply.OK", to the name in its json tag.
// The name is empty for a field with no tag.
func jsonNames(module *apidiff.Module) map[string]string {
	names := map[string]string{}
	for _, p := range module.Packages {
		for _, typeName := range p.Scope().Names() {
			object := p.Scope().Lookup(typeName)
			fields, isStruct := object.Type().Underlying().(*types.Struct)
			if !isStruct || !object.Exported() {
				continue
			}
			for i := range fields.NumFields() {
				field := fields.Field(i)
				if !field.Exported() {
					continue
				}
				tag := reflect.StructTag(fields.Tag(i)).Get("json")
				name, _, _ := strings.Cut(tag, ",")
				names[p.Name()+"."+typeName+"."+field.Name()] = name
			}
		}
	}
	return names
}
