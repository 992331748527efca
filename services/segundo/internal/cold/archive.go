package cold

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	manifestName = "manifest.json"
	format       = 1
	extension    = ".jsonl.gz"
	// A pending file holds copies of records that may not have left their tier.
	pendingSuffix = ".pending"
)

// ErrDamaged means that a file does not match its manifest, or that a manifest cannot be read.
var ErrDamaged = errors.New("is damaged")

// Manifest lists an archive's files.
type Manifest struct {
	Format   int    `json:"format"`
	Template string `json:"template"`
	Records  int    `json:"records"`
	Files    []File `json:"files"`
}

// File is a file of an archive. Its checksum is of the file as it is stored.
type File struct {
	Name    string `json:"name"`
	Records int    `json:"records"`
	Bytes   int    `json:"bytes"`
	SHA256  string `json:"sha256"`
}

// FileName returns the name of a job's nth file.
func FileName(n int) string { return fmt.Sprintf("%08d%s", n, extension) }

// Number returns the start of the file's name. It stays the same when Take renames the file.
func (f File) Number() string {
	number, _, _ := strings.Cut(strings.TrimSuffix(f.Name, extension), "-")
	return number
}

// Manifest reads an archive's manifest. It returns an empty manifest if the archive has none.
func (d *ArchiveDir) Manifest(archive string) (Manifest, error) {
	m := Manifest{Format: format, Template: d.template}
	path := filepath.Join(d.Path(archive), manifestName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return m, nil
	}
	if err != nil {
		return m, err
	}
	escapes := func(f File) bool { return !filepath.IsLocal(f.Name) }
	if err := json.Unmarshal(text, &m); err != nil || m.Format != format || slices.ContainsFunc(m.Files, escapes) {
		return Manifest{}, fmt.Errorf("%s %w, or is from a later release of BEDS", path, ErrDamaged)
	}
	return m, nil
}

func (m Manifest) find(name string) int {
	return slices.IndexFunc(m.Files, func(f File) bool { return f.Name == name })
}

// Unlisted returns the record files in an archive that its manifest does not list.
func (d *ArchiveDir) Unlisted(archive string, m Manifest) (names []string, _ error) {
	entries, err := os.ReadDir(d.Path(archive))
	for _, entry := range entries {
		if name := entry.Name(); strings.HasSuffix(strings.TrimSuffix(name, pendingSuffix), extension) && m.find(name) < 0 {
			names = append(names, name)
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return names, err
}

// publish replaces an archive's manifest, or removes it if it lists no files.
func (d *ArchiveDir) publish(archive string, m Manifest) error {
	if len(m.Files) == 0 {
		return d.discard(archive, manifestName)
	}
	m.Records = 0
	for _, f := range m.Files {
		m.Records += f.Records
	}
	text, _ := json.MarshalIndent(m, "", "  ") // It holds only strings and numbers.
	return d.place(archive, manifestName, append(text, '\n'))
}

// Read returns a file's lines, once it has checked them against the manifest's entry.
func (d *ArchiveDir) Read(archive string, f File) ([][]byte, error) {
	lines, found, err := d.read(archive, f.Name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && found != f {
		return nil, fmt.Errorf("%s %w: it is missing, or its checksum is not the manifest's", filepath.Join(d.Path(archive), f.Name), ErrDamaged)
	}
	return lines, err
}

func (d *ArchiveDir) read(archive, name string) (lines [][]byte, _ File, _ error) {
	path := filepath.Join(d.Path(archive), name)
	packed, err := os.ReadFile(path)
	if err != nil {
		return nil, File{}, err
	}
	var text []byte
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		text, err = io.ReadAll(reader)
	}
	if err != nil {
		return nil, File{}, fmt.Errorf("%s %w: %w", path, ErrDamaged, err)
	}
	for line := range bytes.Lines(text) {
		lines = append(lines, bytes.TrimSuffix(line, []byte("\n")))
	}
	return lines, File{name, len(lines), len(packed), fmt.Sprintf("%x", sha256.Sum256(packed))}, nil
}

// write stores lines as a gzipped file, and reads the file back to verify it.
func (d *ArchiveDir) write(archive, name string, lines [][]byte) (File, error) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err := packer.Write(append(bytes.Join(lines, []byte("\n")), '\n'))
	if err = errors.Join(err, packer.Close()); err == nil {
		err = d.place(archive, name, packed.Bytes())
	}
	if err != nil {
		return File{}, err
	}
	stored, f, err := d.read(archive, name)
	if err == nil && !slices.EqualFunc(stored, lines, bytes.Equal) {
		err = fmt.Errorf("%s does not hold what was written to it", filepath.Join(d.Path(archive), name))
	}
	return f, err
}

// Stage writes a pending file with copies of records that are about to leave their tier.
func (d *ArchiveDir) Stage(archive, name string, lines [][]byte) error {
	_, err := d.write(archive, name+pendingSuffix, lines)
	return err
}

// Commit turns the staged lines at the kept positions into a listed file, and drops the rest.
// It is idempotent.
func (d *ArchiveDir) Commit(archive, name string, kept []int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	m, err := d.Manifest(archive)
	if err != nil {
		return err
	}
	if len(kept) > 0 && m.find(name) < 0 {
		staged, _, err := d.read(archive, name+pendingSuffix)
		if err != nil {
			return fmt.Errorf("records have left their tier, and their file cannot be read; do all segundos share cold_dir? %w", err)
		}
		lines := make([][]byte, len(kept))
		for at, position := range kept {
			lines[at] = staged[position]
		}
		if err := d.add(archive, m, name, lines); err != nil {
			return err
		}
	}
	return d.discard(archive, name+pendingSuffix)
}

// Take removes the lines at the taken positions from a file. The remaining lines go to a file with
// a new name. It is idempotent.
func (d *ArchiveDir) Take(archive, name string, taken []int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	m, err := d.Manifest(archive)
	if err != nil || len(taken) == 0 {
		return err
	}
	if at := m.find(name); at >= 0 {
		lines, err := d.Read(archive, m.Files[at])
		if err != nil {
			return err
		}
		for _, position := range taken {
			lines[position] = nil
		}
		lines = slices.DeleteFunc(lines, func(line []byte) bool { return line == nil })
		if len(lines) == 0 {
			m.Files = slices.Delete(m.Files, at, at+1)
		} else {
			remainder := fmt.Sprintf("%s-%d%s", m.Files[at].Number(), len(lines), extension)
			if m.Files[at], err = d.write(archive, remainder, lines); err != nil {
				return err
			}
		}
		if err := d.publish(archive, m); err != nil {
			return err
		}
	}
	return d.discard(archive, name)
}

// Add stores lines as a listed file, without staging them.
func (d *ArchiveDir) Add(archive, name string, lines [][]byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	m, err := d.Manifest(archive)
	if err != nil {
		return err
	}
	return d.add(archive, m, name, lines)
}

func (d *ArchiveDir) add(archive string, m Manifest, name string, lines [][]byte) error {
	f, err := d.write(archive, name, lines)
	if err != nil {
		return err
	}
	m.Files = append(m.Files, f)
	slices.SortFunc(m.Files, func(a, b File) int { return strings.Compare(a.Name, b.Name) })
	return d.publish(archive, m)
}
