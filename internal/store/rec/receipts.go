package rec

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strconv"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
)

const receiptsCollection = "beds_receipts"

// A request has up to two documents in the receipts, and neither is ever changed. Its claim is made
// before anything else, and ties its id to its fingerprint and its records. Its outcome comes after
// the write. Their ids are one of these and the request's name.
const (
	claimPrefix   = "c"
	outcomePrefix = "o"
)

// The fields of claims and outcomes.
const (
	fingerprintField = "fingerprint"
	madeField        = "made"
	keysField        = "keys"    // of a claim: the records that the request acts on
	outcomeField     = "outcome" // of an outcome: the reply
	writerField      = "rev"     // of an outcome: the revision that its write gave the document
)

func receiptName(key store.ReceiptKey) string {
	return base64.RawURLEncoding.EncodeToString(key.Scope[:]) + ":" + key.ID
}

// partName names the receipt of one record's part in a write by filter. No request can have such a name.
func partName(name, key string) string {
	sum := sha256.Sum256([]byte(strconv.Itoa(len(name)) + name + key))
	return "/" + base64.RawURLEncoding.EncodeToString(sum[:24])
}

func startReceipt(id string, fingerprint store.Digest, now time.Time, size int) (int32, []byte) {
	start, dst := bsoncore.AppendDocumentStart(make([]byte, 0, 128+len(id)+size))
	dst = bsoncore.AppendStringElement(dst, idField, id)
	dst = bsoncore.AppendBinaryElement(dst, fingerprintField, bson.TypeBinaryGeneric, fingerprint[:])
	return start, bsoncore.AppendTimeElement(dst, madeField, now)
}

func newClaim(name string, fingerprint store.Digest, keys []string, now time.Time) bson.Raw {
	start, dst := startReceipt(claimPrefix+name, fingerprint, now, 48*len(keys))
	array, dst := bsoncore.AppendArrayElementStart(dst, keysField)
	for at, key := range keys {
		dst = bsoncore.AppendStringElement(dst, strconv.Itoa(at), key)
	}
	return endDocument(endDocument(dst, array), start)
}

func newOutcome(name string, fingerprint store.Digest, outcome []byte, revision int64, now time.Time) bson.Raw {
	start, dst := startReceipt(outcomePrefix+name, fingerprint, now, len(outcome))
	dst = bsoncore.AppendStringElement(dst, outcomeField, string(outcome))
	return endDocument(bsoncore.AppendInt64Element(dst, writerField, revision), start)
}

// receipt is a stored claim or outcome.
type receipt struct {
	store.Receipt
	keys     []string
	revision int64
}

func decodeReceipt(raw bson.Raw) (id string, r *receipt) {
	r = &receipt{}
	for element := range bsonvalue.Elements(raw) {
		value := element.Value()
		switch string(element.KeyBytes()) {
		case idField:
			id, _ = value.StringValueOK()
		case fingerprintField:
			_, data, _ := value.BinaryOK()
			copy(r.Fingerprint[:], data)
		case outcomeField:
			text, _ := value.StringValueOK()
			r.Outcome = []byte(text)
		case writerField:
			r.revision, _ = value.Int64OK()
		case keysField:
			for key := range bsonvalue.Elements(value.Data) {
				text, _ := key.Value().StringValueOK()
				r.keys = append(r.keys, text)
			}
		}
	}
	return id, r
}

// readReceipts adds those that exist to found, by id.
func (s *Store) readReceipts(ctx context.Context, ids []string, found map[string]*receipt) error {
	if len(ids) == 0 {
		return nil
	}
	return s.receipts.Each(ctx, byID(ids), oneBatch(len(ids)), func(raw bson.Raw) error {
		id, r := decodeReceipt(raw)
		found[id] = r
		return nil
	})
}

// Sweep implements [store.Store]. It also removes the tombstones of that age: one stops a late copy of a
// create, and no copy is later than its receipt. A tombstone that still holds events stays.
func (s *Store) Sweep(ctx context.Context, before time.Time) (int64, error) {
	count, err := s.receipts.Sweep(ctx, on(madeField, "$lt", before))
	oldTombstones := slices.Concat(on(buriedField, "$lt", before), on(pendingField, "$exists", false))
	for _, t := range s.templates {
		if err == nil && t.Managed {
			_, err = s.collection(t).Sweep(ctx, oldTombstones)
		}
	}
	return count, s.db.Classify(ctx, err)
}
