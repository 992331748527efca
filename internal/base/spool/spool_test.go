package spool

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, limit int64) *Spool {
	s := New(dir, limit)
	t.Cleanup(s.Close)
	return s
}

func numbered(n, size int) (records [][]byte) {
	for at := range n {
		records = append(records, fmt.Appendf(nil, "%0*d", size, at))
	}
	return records
}

func put(t *testing.T, s *Spool, records [][]byte) {
	t.Helper()
	if kept, err := s.Append(records); err != nil || kept != len(records) {
		t.Fatalf("kept %d of %d: %v", kept, len(records), err)
	}
}

func drain(t *testing.T, s *Spool) (records [][]byte, damaged int) {
	t.Helper()
	for {
		batch, err := s.Oldest()
		must(t, err)
		if batch == nil {
			return records, damaged
		}
		records = append(records, batch.Records...)
		damaged += batch.Damaged
		must(t, s.Remove(batch))
	}
}

// leftBehind returns the folder of a process that has ended with this one file.
func leftBehind(t *testing.T, text []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "1_gone.spool"), text, 0o600))
	return dir
}

func TestRecordsComeBackInOrderAfterARestart(t *testing.T) {
	t.Parallel()
	dir, records := t.TempDir(), numbered(3000, 1000)
	first := open(t, dir, 1<<30)
	put(t, first, records)
	first.Close()

	second := open(t, dir, 1<<30)
	must(t, second.Adopt())
	if second.Bytes() != first.Bytes() || len(second.segments) != 3 {
		t.Errorf("adopted %d of %d bytes, in %d files", second.Bytes(), first.Bytes(), len(second.segments))
	}
	if got, _ := drain(t, second); !slices.EqualFunc(got, records, bytes.Equal) {
		t.Errorf("got %d records, or another order", len(got))
	}
	second.Close()
	if left, _ := os.ReadDir(dir); len(left) > 0 || second.Bytes() != 0 {
		t.Errorf("%v and %d bytes are left", left, second.Bytes())
	}
}

// Spools that earlier releases wrote look like this, so this text must never change.
func TestVersion1IsRead(t *testing.T) {
	t.Parallel()
	s := open(t, leftBehind(t, []byte("a1d40048 beds-spool 1\ne3069283 123456789\n")), 100)
	must(t, s.Adopt())
	if got, damaged := drain(t, s); fmt.Sprintf("%s %d", got, damaged) != "[123456789] 0" {
		t.Errorf("got %s and %d damaged", got, damaged)
	}
}

func TestLaterVersionIsReportedAndKept(t *testing.T) {
	t.Parallel()
	dir := leftBehind(t, appendLine(appendLine(nil, []byte("beds-spool 2")), []byte("x")))
	s := open(t, dir, 100)
	must(t, s.Adopt())
	if _, err := s.Oldest(); err == nil || !strings.Contains(err.Error(), "beds-spool 2") {
		t.Errorf("got %v", err)
	}
	got, _ := drain(t, s)
	if files, _ := filepath.Glob(filepath.Join(dir, "*.spool")); len(got) > 0 || len(files) != 1 {
		t.Errorf("read %s, and kept %v", got, files)
	}
}

func TestDamageLosesOnlyTheLinesItTouches(t *testing.T) {
	t.Parallel()
	records, file := numbered(5, 4), appendLine(nil, []byte(header))
	for _, record := range records {
		file = appendLine(file, record)
	}
	for at := range file {
		flipped := slices.Clone(file)
		flipped[at] ^= 0x10
		got, damaged, err := decode(flipped)
		// A changed line break joins two lines.
		if least := len(records) - 1 - bytes.Count(file[at:at+1], []byte("\n")); err != nil || damaged == 0 || len(got) < least {
			t.Errorf("byte %d changed: %d records, %d damaged, %v", at, len(got), damaged, err)
		}
		torn, _, err := decode(file[:at])
		if whole := bytes.Count(file[:at+1], []byte("\n")) - 1; err != nil || !slices.EqualFunc(torn, records[:max(whole, 0)], bytes.Equal) {
			t.Errorf("torn at %d: %s, %v", at, torn, err)
		}
	}
}

func TestLimitHoldsAndRoomComesBack(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir(), 1000)
	kept, err := s.Append(numbered(20, 90))
	if !errors.Is(err, ErrFull) || kept != 9 || s.Bytes() > 1000 {
		t.Fatalf("kept %d in %d bytes: %v", kept, s.Bytes(), err)
	}
	drain(t, s)
	put(t, s, numbered(9, 90))
}

func TestOnlyAnEndedOwnersFilesAreAdoptedAndOnlyOnce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	owner := open(t, dir, 1<<30)
	put(t, owner, numbered(40, 200_000))
	others := []*Spool{open(t, dir, 1<<30), open(t, dir, 1<<30), open(t, dir, 1<<30)}
	adopted := func() (total int) {
		var adoptions sync.WaitGroup
		for _, other := range others {
			adoptions.Go(func() {
				if err := other.Adopt(); err != nil {
					t.Error(err)
				}
			})
		}
		adoptions.Wait()
		for _, other := range others {
			got, _ := drain(t, other)
			total += len(got)
		}
		return total
	}
	if n := adopted(); n != 0 {
		t.Errorf("%d records were taken from a live owner", n)
	}
	owner.Close()
	if n := adopted(); n != 40 {
		t.Errorf("%d of 40 records were adopted", n)
	}
}

func TestOldLockWithoutFilesIsSwept(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	stale := filepath.Join(dir, "gone.lock")
	must(t, os.WriteFile(stale, nil, 0o600))
	must(t, os.Chtimes(stale, time.Time{}, time.Now().Add(-time.Hour)))
	must(t, open(t, dir, 100).Adopt())
	if _, err := os.Stat(stale); err == nil {
		t.Error("the lock file is still there")
	}
}

func TestFolderThatIsBlockedOrDeletedIsMadeAgain(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "spool")
	must(t, os.WriteFile(dir, nil, 0o600))
	s := open(t, dir, 1000)
	if _, err := s.Append(numbered(1, 1)); err == nil {
		t.Fatal("a file served as the folder")
	}
	for range 2 {
		must(t, os.RemoveAll(dir))
		put(t, s, numbered(2, 1))
	}
	if got, _ := drain(t, s); len(got) != 2 {
		t.Errorf("got %s", got)
	}
}

func TestFailedWriteKeepsWhatCameBefore(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir(), 1000)
	put(t, s, numbered(2, 1))
	must(t, s.file.Close())
	if kept, err := s.Append(numbered(3, 2)); kept != 0 || err == nil {
		t.Fatalf("kept %d: %v", kept, err)
	}
	put(t, s, numbered(3, 2))
	if got, damaged := drain(t, s); fmt.Sprintf("%s %d", got, damaged) != "[0 1 00 01 02] 0" {
		t.Errorf("got %s and %d damaged", got, damaged)
	}
}
