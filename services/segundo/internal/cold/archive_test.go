package cold

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const testArchive = "2030"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openDir(t *testing.T, path string) *ArchiveDir {
	t.Helper()
	d, err := Open(path, "T")
	must(t, err)
	t.Cleanup(d.Close)
	return d
}

func linesOf(words string) [][]byte { return bytes.Fields([]byte(words)) }

// expectLines checks the lines of the archive's listed files, and returns those files.
func expectLines(t *testing.T, d *ArchiveDir, want string) []File {
	t.Helper()
	manifest, err := d.Manifest(testArchive)
	must(t, err)
	var got []string
	for _, f := range manifest.Files {
		lines, err := d.Read(testArchive, f)
		must(t, err)
		for _, line := range lines {
			got = append(got, string(line))
		}
	}
	if strings.Join(got, " ") != want || manifest.Records != len(got) {
		t.Errorf("the archive has %q and counts %d records; want %q", got, manifest.Records, want)
	}
	return manifest.Files
}

func expectUnlisted(t *testing.T, d *ArchiveDir, want ...string) {
	t.Helper()
	manifest, err := d.Manifest(testArchive)
	must(t, err)
	got, err := d.Unlisted(testArchive, manifest)
	must(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("the unlisted files are %q; want %q", got, want)
	}
}

func expectArchives(t *testing.T, d *ArchiveDir, want ...string) {
	t.Helper()
	got, err := d.Archives()
	must(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("the archives are %q; want %q", got, want)
	}
}

func TestCommit(t *testing.T) {
	t.Parallel()
	name := FileName(1)

	t.Run("lists only the kept lines, however often it is repeated", func(t *testing.T) {
		d := openDir(t, t.TempDir())
		must(t, d.Stage(testArchive, name, linesOf("a b c")))
		expectLines(t, d, "")
		expectUnlisted(t, d, name+pendingSuffix)
		for range 2 {
			must(t, d.Commit(testArchive, name, []int{0, 2}))
			expectLines(t, d, "a c")
			expectUnlisted(t, d)
		}
	})

	t.Run("leaves no archive if nothing is kept", func(t *testing.T) {
		d := openDir(t, t.TempDir())
		must(t, d.Stage(testArchive, name, linesOf("a")))
		must(t, d.Commit(testArchive, name, nil))
		expectArchives(t, d)
	})

	t.Run("fails if the staged file is missing", func(t *testing.T) {
		err := openDir(t, t.TempDir()).Commit(testArchive, name, []int{0})
		if err == nil || !strings.Contains(err.Error(), "cold_dir") {
			t.Errorf("got %v", err)
		}
	})
}

func TestTake(t *testing.T) {
	t.Parallel()
	name := FileName(1)

	t.Run("keeps the other lines under the same number, however often it is repeated", func(t *testing.T) {
		d := openDir(t, t.TempDir())
		must(t, d.Add(testArchive, name, linesOf("a b c")))
		for range 2 {
			must(t, d.Take(testArchive, name, []int{0}))
			files := expectLines(t, d, "b c")
			if len(files) != 1 || files[0].Number() != "00000001" {
				t.Errorf("the files are %v", files)
			}
			expectUnlisted(t, d)
		}
	})

	t.Run("removes the archive with its last line", func(t *testing.T) {
		d := openDir(t, t.TempDir())
		must(t, d.Add(testArchive, name, linesOf("a b")))
		must(t, d.Take(testArchive, name, []int{0, 1}))
		expectArchives(t, d)
	})
}

func TestReadRefusesAFileThatDiffersFromItsManifest(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(path, other string) error{
		"missing":   func(path, _ string) error { return os.Remove(path) },
		"truncated": func(path, _ string) error { return os.Truncate(path, 12) },
		"replaced":  func(path, other string) error { return os.Rename(other, path) },
	} {
		t.Run(name, func(t *testing.T) {
			d := openDir(t, t.TempDir())
			must(t, d.Add(testArchive, FileName(1), linesOf("a")))
			must(t, d.Add(testArchive, FileName(2), linesOf("b")))
			files := expectLines(t, d, "a b")
			folder := d.Path(testArchive)
			must(t, damage(filepath.Join(folder, FileName(1)), filepath.Join(folder, FileName(2))))
			if _, err := d.Read(testArchive, files[0]); !errors.Is(err, ErrDamaged) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestOpenLocksOutTheEarlierOwner(t *testing.T) {
	t.Parallel()
	path := t.TempDir()
	earlier := openDir(t, path)
	must(t, earlier.Add(testArchive, FileName(1), linesOf("a")))

	later := openDir(t, path)
	if earlier.Add(testArchive, FileName(2), linesOf("b")) == nil {
		t.Error("the earlier owner added a file")
	}
	if earlier.Take(testArchive, FileName(1), []int{0}) == nil {
		t.Error("the earlier owner removed a file")
	}
	expectLines(t, later, "a")
}

func TestArchivesListsTheNewestFirstAndOmitsSuperseded(t *testing.T) {
	t.Parallel()
	d := openDir(t, t.TempDir())
	for _, archive := range []string{"2030", "2031", Superseded + "2032"} {
		must(t, d.Add(archive, FileName(1), linesOf("a")))
	}
	expectArchives(t, d, "2031", "2030")
}
