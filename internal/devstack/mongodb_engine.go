package devstack

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/beds-go/beds/internal/devstack/mongobin"
)

// engineVariable asks for one engine: "mongod" or "ferretdb". Unset, mongod runs if it is installed.
const engineVariable = "BEDS_MONGODB_ENGINE"

// The engines. Neither reads the other's files, so each keeps its data in a folder of its own name.
const (
	ferretDBEngine = "ferretdb"
	mongodEngine   = "mongod"
)

// engine is what serves MongoDB's protocol for one folder. Exactly one field is set.
type engine struct {
	// program is the path of mongod or mongos.
	program string
	// whyFerretDB says why the embedded FerretDB runs in its place.
	whyFerretDB string
}

// chooseEngine picks the engine for dir. A folder that holds data keeps the engine that made it.
// wanted is the value of engineVariable.
func chooseEngine(dir, wanted string) (engine, error) {
	if wanted != "" && wanted != ferretDBEngine && wanted != mongodEngine {
		return engine{}, fmt.Errorf("%s must be %s or %s, not %q", engineVariable, mongodEngine, ferretDBEngine, wanted)
	}
	madeBy := engineOfData(dir)
	data := filepath.Join(dir, madeBy)
	if madeBy != "" && wanted != "" && madeBy != wanted {
		return engine{}, fmt.Errorf("%s asks for %s, which cannot read the data in %s: unset it, or delete that folder to start empty",
			engineVariable, wanted, data)
	}

	if wanted == ferretDBEngine {
		return engine{whyFerretDB: engineVariable + " asks for it"}, nil
	}
	if madeBy == ferretDBEngine {
		return engine{whyFerretDB: "it made the data in " + data + "; delete that folder to start empty on mongod"}, nil
	}

	mongod, err := mongobin.Find("mongod")
	switch {
	case err == nil:
		return engine{program: mongod}, nil
	case madeBy == mongodEngine:
		return engine{}, fmt.Errorf("%s was made by mongod: install it again, or delete that folder to start empty on FerretDB: %w", data, err)
	case wanted == mongodEngine:
		return engine{}, fmt.Errorf("a real MongoDB is needed: %w", err)
	}
	// Nothing requires mongod, so FerretDB stands in.
	return engine{whyFerretDB: err.Error()}, nil
}

// engineOfData returns the engine that has data in dir, or "" if neither has.
func engineOfData(dir string) string {
	for _, name := range []string{ferretDBEngine, mongodEngine} {
		if exists(filepath.Join(dir, name)) {
			return name
		}
	}
	return ""
}

func exists(dir string) bool {
	_, err := os.Stat(dir)
	return err == nil
}
