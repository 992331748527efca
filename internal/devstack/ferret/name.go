package ferret

import (
	"runtime/debug"
	"strings"
)

const module = "github.com/FerretDB/FerretDB"

// Name returns "FerretDB" and the version that this program links, if the build recorded it.
func Name() string {
	build, ok := debug.ReadBuildInfo()
	if !ok {
		return "FerretDB"
	}
	for _, dependency := range build.Deps {
		if dependency.Path == module {
			return "FerretDB " + strings.TrimPrefix(dependency.Version, "v")
		}
	}
	return "FerretDB"
}
