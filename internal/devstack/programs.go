package devstack

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

var homebrewPrefixes = []string{"/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew"}

// software says where programs come from.
type software struct {
	debianPackage string
	formula       string
	// firstFolder, if set, is searched before PATH.
	firstFolder string
}

var (
	// On Debian the RabbitMQ commands on PATH are wrappers that switch to the
	// system's rabbitmq user; the real ones are in firstFolder.
	rabbitMQSoftware = software{debianPackage: "rabbitmq-server", formula: "rabbitmq", firstFolder: "/usr/lib/rabbitmq/bin"}
	erlangSoftware   = software{debianPackage: "rabbitmq-server", formula: "erlang"}
	mariaDBSoftware  = software{debianPackage: "mariadb-server", formula: "mariadb"}
)

// find returns a program's path, or an error that says what to install. It looks
// past PATH, which may lack Debian's /usr/sbin and Homebrew's sbin and kegs.
func (s software) find(program string) (string, error) {
	var candidates []string
	if s.firstFolder != "" {
		candidates = append(candidates, filepath.Join(s.firstFolder, program))
	}
	candidates = append(candidates, program, "/usr/sbin/"+program, "/usr/bin/"+program)
	for _, prefix := range homebrewPrefixes {
		// Glob fails only on a malformed pattern, and this one is fixed.
		kegs, _ := filepath.Glob(filepath.Join(prefix, "opt", s.formula+"*", "*bin", program))
		candidates = append(candidates, kegs...)
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: run `sudo apt-get install %s` on Debian or Ubuntu, or `brew install %s` on macOS",
		program, s.debianPackage, s.formula)
}

// environment returns all the variables that a server gets. It leaves out the caller's RABBITMQ_*, MYSQL_*
// and ERL_* settings and replaces HOME, so that neither they nor a file in the caller's home can affect
// the server.
func environment(home string, settings ...string) []string {
	return slices.Concat([]string{"PATH=" + os.Getenv("PATH") + ":/usr/bin:/bin", "HOME=" + home}, settings)
}
