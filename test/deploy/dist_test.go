//go:build dist

package deploy_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
)

const release = "v0.0.1"

func TestDist_ArchiveRunsOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	dist, home := t.TempDir(), t.TempDir()
	shell{dir: root}.run(t, "make", "dist", "VERSION="+release, "DIST="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)

	name := fmt.Sprintf("beds_%s_%s_%s", release, runtime.GOOS, runtime.GOARCH)
	archive, err := os.ReadFile(filepath.Join(dist, name+".tar.gz"))
	must(t, err)
	sums, err := os.ReadFile(filepath.Join(dist, "SHA256SUMS"))
	must(t, err)
	holds(t, string(sums), fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(archive), name))

	shell{dir: home}.run(t, "tar", "-xzf", filepath.Join(dist, name+".tar.gz"))
	unpacked := shell{dir: filepath.Join(home, name)}
	unpacked.run(t, "bin/beds", "config", "check", "--config=configs/beds.toml", "--env=qa")
	holds(t, unpacked.with("BEDS_MARIADB_PASSWORD=long-enough-password").run(t, "deploy/create-env.sh", "--print", "mariadb", "qa"), "beds_qa")
	runsTheMainJob(t, filepath.Join(unpacked.dir, "bin"))
}

// The repository holds the checkout's last commit, and Git is told to find the module's address there.
func TestDist_GoInstallFromAGitURLRunsOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	work := t.TempDir()
	repository, bin := filepath.Join(work, "beds.git"), filepath.Join(work, "bin")
	checkout := shell{dir: root}
	checkout.run(t, "git", "init", "--quiet", "--bare", repository)
	checkout.run(t, "git", "-C", repository, "config", "receive.shallowUpdate", "true")
	checkout.run(t, "git", "push", "--quiet", "--no-verify", repository, "HEAD:refs/tags/"+release, "HEAD:refs/heads/main")

	// A module cache of its own keeps this made-up release out of the machine's. The flags are
	// those of a release, so that the two share their compiled packages.
	shell{dir: work}.with(
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://github.com/beds-go/beds",
		"GOPRIVATE=github.com/beds-go", "GOBIN="+bin, "GOMODCACHE="+filepath.Join(work, "modules"), "GOFLAGS=-modcacherw -trimpath", "CGO_ENABLED=0",
		"GOPROXY=file://"+checkout.run(t, "go", "env", "GOMODCACHE")+"/cache/download,"+checkout.run(t, "go", "env", "GOPROXY"),
	).run(t, "go", "install", "github.com/beds-go/beds/cmd/...@"+release)
	runsTheMainJob(t, bin)
}

// runsTheMainJob runs each node's own binary over the CLI's servers, in an empty folder.
func runsTheMainJob(t *testing.T, bin string) {
	home := t.TempDir()
	user := shell{dir: home}.with("HOME="+home, "XDG_STATE_HOME="+home)
	beds := filepath.Join(bin, "beds")
	holds(t, user.run(t, beds, "version"), release)

	start(t, user, beds, "dev", "--nodes=none", "--free-ports")
	testbed.Eventually(t, "the servers", func() bool {
		_, err := os.Stat(filepath.Join(home, ".beds", "endpoints.json"))
		return err == nil
	})
	for _, name := range []string{"beds-admin", "beds-appserver", "beds-segundo", "beds-tercero"} {
		node := filepath.Join(bin, name)
		holds(t, user.run(t, node, "--version"), release)
		start(t, user, node, "--config=.beds/beds.toml")
		testbed.Eventually(t, name, func() bool {
			_, err := user.try(node, "ready", "--config=.beds/beds.toml")
			return err == nil
		})
	}

	user.run(t, beds, "write", "Orders", `{"customer": "Ada", "total": 12.5}`)
	holds(t, user.run(t, beds, "fetch", "Orders", "total=gte.10"), "Ada", `"12.50"`)
	user.run(t, beds, "write", "Notes", `{"title": "Hello"}`)
	holds(t, user.run(t, beds, "fetch", "Notes", "title=eq.Hello"), "Hello")
	testbed.Eventually(t, "appServer's logs", func() bool {
		return strings.Contains(user.run(t, beds, "logs", "--service=appServer"), "ready")
	})
}

// start runs a program until the test ends, when SIGTERM must make it exit with 0.
func start(t *testing.T, user shell, program string, arguments ...string) {
	var output strings.Builder
	cmd := user.command(program, arguments...)
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // Wait tells of one that had ended.
		if err := cmd.Wait(); err != nil || t.Failed() {
			t.Errorf("%s: %v\n%s", cmd, err, &output)
		}
	})
}
