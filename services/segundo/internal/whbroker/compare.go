package whbroker

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// checksum is a count of records, and the sum of their digests. It does not depend on their order.
type checksum struct {
	Count int64     `json:"count"`
	Sum   [2]uint64 `json:"sum"`
}

func (c *checksum) add(record []byte) {
	digest := sha256.Sum256(record)
	c.Count++
	c.Sum[0] += binary.BigEndian.Uint64(digest[:8])
	c.Sum[1] += binary.BigEndian.Uint64(digest[8:])
}

func (c checksum) String() string { return fmt.Sprintf("%016x%016x", c.Sum[0], c.Sum[1]) }

// comparison is a migration's comparison so far.
type comparison struct {
	Source checksum `json:"source"`
	Target checksum `json:"target"`
	// TargetTotal counts all of the target's records. Stored checkpoints call it "held".
	TargetTotal int64 `json:"held"`
}

func (c comparison) result() *event.Comparison {
	return &event.Comparison{
		Match: c.Source == c.Target, SourceCount: c.Source.Count, TargetCount: c.Target.Count,
		SourceChecksum: c.Source.String(), TargetChecksum: c.Target.String(), Extra: max(c.TargetTotal-c.Target.Count, 0),
	}
}

// compare verifies the copy by reading both templates again. It does not rely on the copy's reports.
func (m *migration) compare(ctx context.Context) error {
	if err := m.walk(ctx, m.compareChunk); err != nil {
		return err
	}
	total, err := m.to.CountAll(ctx, m.Tenant)
	m.Sums.TargetTotal += total
	return err
}

func (m *migration) compareChunk(ctx context.Context, records []template.Record) error {
	from, to := m.from.Template, m.to.Template
	keys := make([]string, len(records))
	wanted := make([]string, len(records))
	var sought []string
	for at, r := range records {
		if next, change, cause := m.convert(r); cause != nil {
			m.Sums.Source.add(from.AppendDump(nil, r))
		} else {
			keys[at] = change.Key
			wanted[at] = string(m.conversion.AppendCopied([]byte(change.Key), next))
			sought = append(sought, change.Key)
			m.Sums.Source.add([]byte(wanted[at]))
		}
	}
	if len(sought) == 0 {
		return nil
	}
	found := make(map[string]string, len(sought))
	err := m.to.Get(ctx, to, sought, false, func(r template.Record) bool {
		if to.IsOf(r, m.Tenant) {
			key := to.KeyOf(r)
			found[key] = string(m.conversion.AppendCopied([]byte(key), r))
			m.Sums.Target.add([]byte(found[key]))
		}
		return true
	})
	for at, key := range keys {
		// Once a record has been rejected, report no differences: they would only repeat the rejection.
		if key != "" && found[key] != wanted[at] && m.Left == 0 && err == nil {
			m.Report(from.Label(records[at], m.Tenant), "its copy differs: one of the two has changed since, or another record was copied to the same key")
		}
	}
	return err
}
