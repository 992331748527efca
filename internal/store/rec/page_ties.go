package rec

import (
	"context"
	"errors"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// errTie ends a search that has met two documents that are equal in every sort. A view or a time series
// can repeat an _id, and so can a collection that is sharded by another field.
var errTie = errors.New("two documents tie")

// wholeDocumentField holds a copy of each document while it is sorted.
const wholeDocumentField = "_beds_whole"

// readTies reads the rest of a page from the documents that tie with a position. It skips the first seen
// ties, which earlier pages returned. MongoDB returns ties in any order, so here they are sorted by their whole content. No index
// serves that, which is why it waits until a tie is met.
func (p *page) readTies(ctx context.Context, position template.Record, seen int) error {
	q, d := p.query, p.dialect
	onward := anyOf(tiesWith(q.Order, position), d.after(q.Order, position))
	pipeline := mongo.Pipeline{
		mongodb.Doc("$match", allOf(d.live(q.Where), onward)),
		mongodb.Doc("$addFields", mongodb.Doc(wholeDocumentField, "$$ROOT")),
		mongodb.Doc("$sort", append(order(q.Order), bson.E{Key: wholeDocumentField, Value: 1})),
		mongodb.Doc("$limit", seen+p.wanted),
		mongodb.Doc("$project", p.projection),
	}
	how := options.Aggregate().SetCollation(d.collationOverride).SetBatchSize(int32(p.wanted + 1))
	return p.source.Aggregate(ctx, pipeline, how, func(document bson.Raw) error {
		record, err := p.decode(document)
		if err != nil {
			return err
		}
		// Only ties are passed over, since some of those that were seen may have been deleted.
		if seen > 0 && q.Tie(position, record) {
			seen--
			return nil
		}
		p.wanted--
		if !p.yield(record) || p.wanted == 0 {
			return mongodb.ErrStop
		}
		return nil
	})
}
