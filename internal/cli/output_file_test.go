package cli

import (
	"os"
	"path/filepath"
	"testing"
)

func TestOutput(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, want string
		commit     bool
	}{
		{name: "replaces the file on commit", commit: true, want: "new"},
		{name: "keeps the old file without a commit", want: "old"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			path := filepath.Join(dir, "out.csv")
			if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
				t.Fatal(err)
			}
			out, err := createOutput(path)
			if err != nil {
				t.Fatal(err)
			}
			if _, err := out.WriteString("new"); err != nil {
				t.Fatal(err)
			}
			if c.commit {
				if err := out.commit(); err != nil {
					t.Fatal(err)
				}
			}
			out.discard()

			if got, err := os.ReadFile(path); err != nil || string(got) != c.want {
				t.Errorf("the file holds %q, %v; want %q", got, err, c.want)
			}
			if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
				t.Errorf("the folder holds %v, %v; want only the file", entries, err)
			}
		})
	}
}
