// Package importer sends a file's rows to mBroker in chunks, and collects their outcomes.
//
// Running an import again creates no duplicates. Receipts play no part in that, since each run has
// new request ids; the stored records decide. A row with a key is compared with the record that has
// that key. A row without a key gets a mark, computed from its values and the number of equal rows
// before it, and is compared with the record that was created under that mark.
package importer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// envelopeBytes and envelopeLevels are what a request adds around a lone row.
	envelopeBytes  = 1 << 10
	envelopeLevels = 2

	digestBytes = 16
)

// Import is one run of an import. Set the exported fields, call Run, read the Counts, then call Close.
type Import struct {
	Client   *client.Client
	Template event.Description
	File     *datafile.File

	Upsert, DryRun bool
	// Batch is hashed into the marks, so equal rows in different batches become different records.
	Batch string
	// Timeout is how long to wait for each chunk's answer.
	Timeout time.Duration
	// Progress, if set, is called with the number of rows that have just got their outcome.
	Progress func(rows int)

	Counts

	id       string
	chunks   int
	current  *chunk
	inFlight []*chunk
	seen     earlierRows
}

// ObjectKey is the routing key of a template's bulk operations.
func ObjectKey(d event.Description) string { return d.Store + ".obj" }

// Run sends every row. It returns an error if the outcome of some rows is unknown. A rejected row is
// counted, and is not an error.
func (im *Import) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	im.id = "import-" + ids.New()
	im.current = newChunk()
	var keyless sorter
	defer keyless.close()
	var salted []byte
	for row, err := range im.File.Rows(ctx) {
		if err != nil {
			return err
		}
		at := place{row.Number, row.Line}
		switch {
		case !im.admit(row):
			im.advance(1)
		case len(row.Key) > 0:
			err = im.add(ctx, at, row.Data, row.Key, "")
		default:
			salted = append(rawjson.AppendString(salted[:0], im.Batch), row.Identity...)
			digest := sha256.Sum256(salted)
			keyless.add(digest[:digestBytes], at.encode(), row.Data)
			im.Keyless++
			err = keyless.err
		}
		if err != nil {
			return err
		}
	}
	if err := im.addKeyless(ctx, &keyless); err != nil {
		return err
	}
	if err := im.sendChunk(ctx); err != nil {
		return err
	}
	return im.awaitChunks(0)
}

// admit reports whether a row should be sent. If not, it has counted the row's outcome.
func (im *Import) admit(row *datafile.Row) bool {
	fault := row.Fault
	switch {
	case fault != nil:
	case len(row.Data) > event.MaxRequestBytes-envelopeBytes:
		fault = &datafile.Fault{Reason: fmt.Sprintf("the row is %d bytes as JSON; the limit is %d", len(row.Data), event.MaxRequestBytes-envelopeBytes)}
	case rawjson.DeeperThan(row.Data, event.MaxNesting-envelopeLevels):
		fault = &datafile.Fault{Reason: fmt.Sprintf("the row nests more than %d levels deep", event.MaxNesting-envelopeLevels)}
	case im.DryRun:
		return im.checkDryRun(row)
	default:
		return true
	}
	im.reject(place{row.Number, row.Line}, *fault)
	return false
}

// addKeyless marks and sends the rows that have no key. It reads them sorted by digest, which puts
// equal rows next to each other so that they can be numbered.
//
// Where marks become keys, the rows are sent in that order too, so the table's index grows at one end.
// They are sorted back into the file's order when that matters: when the server generates the keys,
// and when there is a unique index, so that the first of two rows gets the unique value.
func (im *Import) addKeyless(ctx context.Context, byDigest *sorter) error {
	var inFileOrder sorter
	defer inFileOrder.close()
	var previous [digestBytes]byte
	occurrence := uint64(0)
	ordered := !im.Template.Managed || slices.ContainsFunc(im.Template.Indexes, func(index event.IndexDescription) bool { return index.Unique })
	for entry := range byDigest.sorted() {
		if bytes.Equal(entry[:digestBytes], previous[:]) {
			occurrence++
		} else {
			previous = [digestBytes]byte(entry)
			occurrence = 0
		}
		at := entry[digestBytes:][:placeBytes]
		data := entry[digestBytes+placeBytes:]
		mark := markOf(previous, occurrence)
		if ordered {
			inFileOrder.add(at, mark[:], data)
		} else if err := im.add(ctx, decodePlace(at), data, nil, mark.String()); err != nil {
			return err
		}
	}
	for entry := range inFileOrder.sorted() {
		mark := uuid.UUID(entry[placeBytes:])
		data := entry[placeBytes+len(uuid.UUID{}):]
		if err := im.add(ctx, decodePlace(entry), data, nil, mark.String()); err != nil {
			return err
		}
	}
	return errors.Join(byDigest.err, inFileOrder.err)
}

// markOf returns the mark of a row, a version 8 UUID. Never change how it is computed: stored keys
// were made from it.
func markOf(digest [digestBytes]byte, occurrence uint64) uuid.UUID {
	binary.BigEndian.PutUint64(digest[8:], binary.BigEndian.Uint64(digest[8:])+occurrence)
	digest[6], digest[8] = digest[6]&0x0f|0x80, digest[8]&0x3f|0x80
	return digest
}

func (im *Import) advance(rows int) {
	if im.Progress != nil {
		im.Progress(rows)
	}
}
