// Package version tells which release a binary is.
package version

import "runtime/debug"

// Version is stamped by the linker. Read it through [String].
var Version string

// String returns the stamped version, else the one `go install` recorded, else "dev".
func String() string {
	if Version != "" {
		return Version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "dev"
}
