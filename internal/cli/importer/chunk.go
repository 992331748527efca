package importer

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// chunkBytes and maxInFlight are small, so that an import does not hold up interactive requests.
	chunkBytes  = 256 << 10
	maxInFlight = 3
)

var seed = maphash.MakeSeed()

// chunk holds the rows of one bulk.import request.
type chunk struct {
	data   []byte
	places []place
	marks  []string
	keys   map[uint64]bool

	// report and err are set before done is closed.
	report event.ImportReport
	err    error
	done   chan struct{}
}

func newChunk() *chunk {
	return &chunk{data: append(make([]byte, 0, chunkBytes), '['), keys: map[uint64]bool{}, done: make(chan struct{})}
}

// add puts a row in the current chunk. If that is full, it sends it first and starts another.
func (im *Import) add(ctx context.Context, at place, data, key []byte, mark string) error {
	if c := im.current; len(c.places) == event.MaxImportRows || len(c.data)+len(data) >= chunkBytes {
		if err := im.sendChunk(ctx); err != nil {
			return err
		}
	}
	c := im.current
	c.data = append(rawjson.AppendComma(c.data), data...)
	c.places = append(c.places, at)
	c.marks = append(c.marks, mark)
	if len(key) == 0 {
		return nil
	}
	hash := maphash.Bytes(seed, key)
	c.keys[hash] = true
	// Concurrent requests can be applied in any order, but rows with the same key must be applied in
	// the file's order. So wait for the earlier chunks if one of them has this key.
	if slices.ContainsFunc(im.inFlight, func(earlier *chunk) bool { return earlier.keys[hash] }) {
		return im.awaitChunks(0)
	}
	return nil
}

// sendChunk sends the current chunk. It first waits until fewer than maxInFlight are unanswered.
func (im *Import) sendChunk(ctx context.Context) error {
	c := im.current
	room := maxInFlight - 1
	if len(c.places) == 0 {
		return nil
	}
	if !im.Template.Managed {
		// Send one chunk at a time: generated keys, and references between rows, depend on the file's order.
		room = 0
	}
	if err := im.awaitChunks(room); err != nil {
		return err
	}
	args := event.ImportArgs{Upsert: im.Upsert, DryRun: im.DryRun}
	if slices.ContainsFunc(c.marks, func(mark string) bool { return mark != "" }) {
		args.Marks = c.marks
	}
	request := event.Request{ID: fmt.Sprintf("%s:%06d", im.id, im.chunks), Op: event.OpBulkImport, Template: im.Template.Name, Data: append(c.data, ']')}
	request.Args, _ = json.Marshal(args) // Flags and strings always encode.
	im.chunks++
	im.current = newChunk()
	im.inFlight = append(im.inFlight, c)
	go func() {
		defer close(c.done)
		ctx, cancel := context.WithTimeout(ctx, im.Timeout)
		defer cancel()
		reply, err := im.Client.Do(ctx, request, client.OnKey(ObjectKey(im.Template)))
		if err != nil {
			c.err = err
			return
		}
		c.err = c.readReport(reply)
	}()
	return nil
}

// readReport decodes the reply, and checks that it gives an outcome for exactly the chunk's rows.
func (c *chunk) readReport(reply event.Reply) error {
	r := &c.report
	outside := func(row int) bool { return row < 0 || row >= len(c.places) }
	if len(reply.Records) != 1 || json.Unmarshal(reply.Records[0], r) != nil ||
		r.Created+r.Replaced+len(r.Skipped)+len(r.Rejected) != len(c.places) ||
		slices.ContainsFunc(r.Skipped, outside) || slices.ContainsFunc(r.Rejected, func(r event.RejectedRow) bool { return outside(r.Row) }) {
		return event.Errorf(event.CodeInternal, "", "the reply to %s does not account for its %d rows", reply.ID, len(c.places))
	}
	return nil
}

// awaitChunks waits for the oldest chunks and counts their outcomes, until at most keep are in flight.
func (im *Import) awaitChunks(keep int) error {
	for len(im.inFlight) > keep {
		c := im.inFlight[0]
		<-c.done
		if c.err != nil {
			return c.err
		}
		im.inFlight = slices.Delete(im.inFlight, 0, 1)
		im.Created += c.report.Created
		im.Replaced += c.report.Replaced
		for _, row := range c.report.Skipped {
			im.skip(c.places[row], c.marks[row] != "")
		}
		for _, r := range c.report.Rejected {
			im.reject(c.places[r.Row], datafile.Fault{Field: r.Field, Reason: r.Message})
		}
		im.advance(len(c.places))
	}
	return nil
}
