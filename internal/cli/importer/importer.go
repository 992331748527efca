// Package importer sends a file's rows to mBroker in chunks, and gathers what became of them.
//
// Running an import again doubles nothing, because what is stored decides, not receipts: each run
// has request ids of its own. A row with a key meets its record. A row without one is given a
// mark, made of its values and of how many equal rows come before it, and meets the record that
// was made under that mark.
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

// Import is one run. Set the exported fields, call Run, read the Tally, then Close.
type Import struct {
	Client   *client.Client
	Template event.Description
	File     *datafile.File

	Upsert, DryRun bool
	// Batch goes into the marks, so equal rows of different batches are different records.
	Batch string
	// Patience is the wait for each chunk's answer.
	Patience time.Duration
	// Progress, if set, is told of each lot of rows that has had its outcome.
	Progress func(rows int)

	Counts

	id       string
	chunks   int
	filling  *chunk
	inFlight []*chunk
	seen     repeats
}

// ObjectKey is the routing key of a template's bulk operations.
func ObjectKey(d event.Description) string { return d.Store + ".obj" }

// Run returns an error if some rows' outcome is not known. A rejected row is no error.
func (im *Import) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	im.id, im.filling = "import-"+ids.New(), newChunk()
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
			im.Keyless, err = im.Keyless+1, keyless.err
		}
		if err != nil {
			return err
		}
	}
	if err := im.addKeyless(ctx, &keyless); err != nil {
		return err
	}
	if err := im.launch(ctx); err != nil {
		return err
	}
	return im.land(0)
}

// admit ends a row that need not, or cannot, be sent.
func (im *Import) admit(row *datafile.Row) bool {
	fault := row.Fault
	switch {
	case fault != nil:
	case len(row.Data) > event.MaxRequestBytes-envelopeBytes:
		fault = &datafile.Fault{Reason: fmt.Sprintf("the row is %d bytes as JSON; the limit is %d", len(row.Data), event.MaxRequestBytes-envelopeBytes)}
	case rawjson.DeeperThan(row.Data, event.MaxNesting-envelopeLevels):
		fault = &datafile.Fault{Reason: fmt.Sprintf("the row nests more than %d levels deep", event.MaxNesting-envelopeLevels)}
	case im.DryRun:
		return im.foresee(row)
	default:
		return true
	}
	im.reject(place{row.Number, row.Line}, *fault)
	return false
}

// addKeyless goes through the rows by digest, which brings equal ones together to be counted.
// Where marks become keys they are sent in that order too, so the table's index grows at one end.
// The file's order is restored where it counts: for keys that the server makes, and so that the
// first of two rows gets a unique value.
func (im *Import) addKeyless(ctx context.Context, byDigest *sorter) error {
	var inFileOrder sorter
	defer inFileOrder.close()
	var previous [digestBytes]byte
	occurrence := uint64(0)
	ordered := !im.Template.Managed || slices.ContainsFunc(im.Template.Indexes, func(index event.IndexDescription) bool { return index.Unique })
	for entry := range byDigest.sorted() {
		if occurrence++; !bytes.Equal(entry[:digestBytes], previous[:]) {
			previous, occurrence = [digestBytes]byte(entry), 0
		}
		at, data, mark := entry[digestBytes:][:placeBytes], entry[digestBytes+placeBytes:], markOf(previous, occurrence)
		if ordered {
			inFileOrder.add(at, mark[:], data)
		} else if err := im.add(ctx, decodePlace(at), data, nil, mark.String()); err != nil {
			return err
		}
	}
	for entry := range inFileOrder.sorted() {
		mark, data := uuid.UUID(entry[placeBytes:]), entry[placeBytes+len(uuid.UUID{}):]
		if err := im.add(ctx, decodePlace(entry), data, nil, mark.String()); err != nil {
			return err
		}
	}
	return errors.Join(byDigest.err, inFileOrder.err)
}

// markOf returns a UUID of version 8. Stored keys rest on it: never change it.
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
