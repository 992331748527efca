//go:build upgrade

package upgrade

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// checkout is the root of the repository, from this package's folder.
const checkout = "../.."

// version is BEDS as built from one source tree: a release, or this checkout.
type version struct {
	// name is "released" or "today".
	name   string
	source string
	bin    string
	// shop builds testdata/shop against this version's pkg/, and returns the binary. It is apart
	// from the commands so that a break in pkg/ does not hide the results of other tests.
	shop func() (string, error)
}

func (v *version) binary(name string) string { return filepath.Join(v.bin, name) }

var (
	// releaseBuilds maps a commit to the function that builds it once.
	releaseBuilds sync.Map

	todayBuild = sync.OnceValues(func() (*version, error) {
		source, err := filepath.Abs(checkout)
		if err != nil {
			return nil, err
		}
		return compile("today", source)
	})
)

func buildToday(t *testing.T) *version {
	t.Helper()
	built, err := todayBuild()
	rig.Must(t, err)
	return built
}

func buildRelease(t *testing.T, commit string) *version {
	t.Helper()
	once, _ := releaseBuilds.LoadOrStore(commit, sync.OnceValues(func() (*version, error) {
		source, err := extract(commit)
		if err != nil {
			return nil, err
		}
		return compile("released", source)
	}))
	built, err := once.(func() (*version, error))()
	rig.Must(t, err)
	return built
}

// extract copies a commit's files out of the clone's history, and returns their folder.
func extract(commit string) (string, error) {
	err := runTool(checkout, "git", "cat-file", "-e", commit+"^{commit}")
	if err != nil {
		return "", fmt.Errorf("this clone lacks the released commit %s; if it is shallow, run `git fetch --unshallow`: %w", commit, err)
	}
	source, err := rig.SharedDir()
	if err != nil {
		return "", err
	}
	archive := source + ".tar"
	err = runTool(checkout, "git", "archive", "--output", archive, commit)
	if err != nil {
		return "", err
	}
	return source, runTool(source, "tar", "-xf", archive)
}

// compile builds every command of a source tree.
func compile(name, source string) (*version, error) {
	bin, err := rig.SharedDir()
	if err != nil {
		return nil, err
	}
	err = goBuild(source, bin, "./cmd/...")
	if err != nil {
		return nil, err
	}
	shop := sync.OnceValues(func() (string, error) { return compileShop(source) })
	return &version{name: name, source: source, bin: bin, shop: shop}, nil
}

// compileShop builds testdata/shop as a module of its own, which like any user's program can import
// only pkg/. A workspace points it at the source tree.
func compileShop(source string) (string, error) {
	module, err := rig.SharedDir()
	if err != nil {
		return "", err
	}
	err = os.CopyFS(module, os.DirFS("testdata/shop"))
	if err != nil {
		return "", err
	}
	err = runTool(module, "go", "mod", "init", "example.com/shop")
	if err != nil {
		return "", err
	}
	err = runTool(module, "go", "work", "init", ".", source)
	if err != nil {
		return "", err
	}
	binary := filepath.Join(module, "shop")
	return binary, goBuild(module, binary, ".")
}

// goBuild uses the Makefile's flags, so that the build cache serves every package that is unchanged.
func goBuild(dir, output, packages string) error {
	return runTool(dir, "go", "build", "-trimpath", "-buildvcs=false", "-o", output, packages)
}

// toolEnvironment makes the go command find the workspace of the folder that it runs in.
func toolEnvironment() []string {
	return append(os.Environ(), "CGO_ENABLED=0", "GOWORK=")
}

func runTool(dir, tool string, arguments ...string) error {
	command := exec.Command(tool, arguments...)
	command.Dir = dir
	command.Env = toolEnvironment()
	output, err := command.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s %s: %w\n%s", tool, strings.Join(arguments, " "), err, output)
	}
	return nil
}

func TestMissingCommitIsNamed(t *testing.T) {
	t.Parallel()
	commit := strings.Repeat("1", 40)
	_, err := extract(commit)
	if err == nil || !strings.Contains(err.Error(), "this clone lacks the released commit "+commit) {
		t.Errorf("got %v; want an error that names the missing commit", err)
	}
}
