package deadletters

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

const (
	pieceBytes = 1 << 20
	// loadBytes is about how much of the bodies is written or read at once.
	loadBytes = 8 << 20
)

// body refers to a message body, which is stored as pieces. The pieces are written before the letter that
// refers to them, and never change.
type body struct {
	Name  string `json:"name"`
	Bytes int    `json:"bytes"`
	Sum   string `json:"sum"`
}

type piece struct {
	ID     string `bson:"_id"`
	Letter string `bson:"letter"`
	// Revision is the one that the letter had when it got this body.
	Revision int64     `bson:"revision"`
	Made     time.Time `bson:"made"`
	Data     []byte    `bson:"data"`
}

func sumOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:16])
}

func (b body) pieceIDs() (ids []string) {
	for at := 0; at*pieceBytes < b.Bytes; at++ {
		ids = append(ids, b.Name+"."+strconv.Itoa(at))
	}
	return ids
}

func (l *letter) edited() bool { return l.Standing.Body.Sum != l.Original.Sum }

// setBody gives the letter a body at its present revision, and returns the pieces to store.
func (l *letter) setBody(data []byte, sum string) (pieces []piece) {
	s := &l.Standing
	s.Body = body{Name: fmt.Sprintf("%s.%d.%s", l.ID, s.Revision, sum[:8]), Bytes: len(data), Sum: sum}
	for at, id := range s.Body.pieceIDs() {
		pieces = append(pieces, piece{id, l.ID, s.Revision, time.Now(), data[at*pieceBytes : min((at+1)*pieceBytes, len(data))]})
	}
	return pieces
}

func (svc *Service) storePieces(ctx context.Context, pieces []piece) error {
	for len(pieces) > 0 {
		count := fitting(pieces, func(p piece) int { return len(p.Data) })
		if _, err := svc.pieces.Insert(ctx, pieces[:count]...); err != nil {
			return err
		}
		pieces = pieces[count:]
	}
	return nil
}

// fitting returns how many of the first items fit in loadBytes. It counts the first item even if that
// alone is too large.
func fitting[T any](items []T, size func(T) int) (count int) {
	for total := 0; count < len(items); count++ {
		total += size(items[count])
		if total > loadBytes && count > 0 {
			break
		}
	}
	return count
}

// readBodies returns each body's bytes, or nil for one that has been discarded meanwhile.
func (svc *Service) readBodies(ctx context.Context, bodies ...body) ([][]byte, error) {
	var ids []string
	for _, b := range bodies {
		ids = append(ids, b.pieceIDs()...)
	}
	found := map[string][]byte{}
	if len(ids) > 0 {
		if err := svc.pieces.Each(ctx, among("_id", ids), options.Find(), func(p piece) { found[p.ID] = p.Data }); err != nil {
			return nil, err
		}
	}
	all := make([][]byte, len(bodies))
	for at, b := range bodies {
		data := make([]byte, 0, b.Bytes)
		for _, id := range b.pieceIDs() {
			data = append(data, found[id]...)
		}
		if sumOf(data) == b.Sum {
			all[at] = data
		}
	}
	return all, nil
}
