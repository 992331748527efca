package devstack

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
)

// profileOpening matches the line that opens an AppArmor profile. Most MariaDB packages ship a file of
// comments in place of a profile, which does not match.
var profileOpening = regexp.MustCompile(`(?m)^[^#\n]*\{\s*$`)

// appArmorAdvice returns advice for a failed start if an AppArmor profile may keep mariadbd out of dir,
// and nil if there is no profile. It only advises, because changing a profile is for the machine's owner
// to decide.
func appArmorAdvice(profiles, dir string) error {
	for _, name := range []string{"mariadbd", "usr.sbin.mariadbd"} {
		profile := filepath.Join(profiles, name)
		if text, err := os.ReadFile(profile); err == nil && profileOpening.Match(text) {
			return fmt.Errorf("AppArmor may be keeping mariadbd out of its folder: add the line `%q rwk,` to %s and run `sudo apparmor_parser -r %s`",
				dir+"/{,**}", filepath.Join(profiles, "local", name), profile)
		}
	}
	return nil
}
