package importer

import (
	"cmp"
	"context"
	"encoding/binary"
	"io"
	"slices"

	"github.com/beds-go/beds/internal/datafile"
)

const (
	placeBytes = 16
	// shownRejections is how many rejections Counts keeps in memory, to be printed.
	shownRejections = 5
)

// place is where a row is in its file. Encoded, places sort in the file's order.
type place struct{ number, line int }

func (p place) encode() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, placeBytes), uint64(p.number)), uint64(p.line))
}

func decodePlace(text []byte) place {
	return place{int(binary.BigEndian.Uint64(text)), int(binary.BigEndian.Uint64(text[8:]))}
}

// Counts holds the outcomes of the rows.
type Counts struct {
	Created, Replaced, Skipped, Rejected int
	// Keyless counts the rows that had no key, and SkippedKeyless those of them that were skipped.
	Keyless, SkippedKeyless int
	// FirstRejections holds the first few rejections, in the file's order.
	FirstRejections []Rejection

	rejected, skipped sorter
}

// Rejection is a row that was not stored.
type Rejection struct {
	Line int
	datafile.Fault
}

func (c *Counts) reject(at place, fault datafile.Fault) {
	c.Rejected++
	c.rejected.add(at.encode(), binary.AppendUvarint(nil, uint64(len(fault.Field))), []byte(fault.Field), []byte(fault.Reason))
	c.FirstRejections = append(c.FirstRejections, Rejection{at.line, fault})
	slices.SortStableFunc(c.FirstRejections, func(a, b Rejection) int { return cmp.Compare(a.Line, b.Line) })
	c.FirstRejections = c.FirstRejections[:min(len(c.FirstRejections), shownRejections)]
}

func (c *Counts) skip(at place, keyless bool) {
	c.Skipped++
	if keyless {
		c.SkippedKeyless++
		c.skipped.add(at.encode())
	}
}

// WriteRejected writes the rejected rows, each with its line, field and reason.
func (im *Import) WriteRejected(ctx context.Context, to io.Writer) error {
	err := im.File.Copy(ctx, to, func(yield func(int, datafile.Fault) bool) {
		for entry := range im.rejected.sorted() {
			length, width := binary.Uvarint(entry[placeBytes:])
			text := string(entry[placeBytes+width:])
			if !yield(decodePlace(entry).number, datafile.Fault{Field: text[:length], Reason: text[length:]}) {
				return
			}
		}
	})
	return cmp.Or(err, im.rejected.err)
}

// WriteSkipped writes the rows without a key that were skipped.
func (im *Import) WriteSkipped(ctx context.Context, to io.Writer) error {
	err := im.File.Copy(ctx, to, func(yield func(int, datafile.Fault) bool) {
		for entry := range im.skipped.sorted() {
			if !yield(decodePlace(entry).number, datafile.Fault{Reason: "an earlier import stored a row with the same values"}) {
				return
			}
		}
	})
	return cmp.Or(err, im.skipped.err)
}

// Close frees the temporary files.
func (c *Counts) Close() {
	c.rejected.close()
	c.skipped.close()
}
