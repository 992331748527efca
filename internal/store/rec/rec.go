// Package rec keeps records in MongoDB. A standalone server has no transactions, so applied-once
// rests on the atomicity of one document; round.go has the scheme.
package rec

import (
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// Store implements [store.Store].
type Store struct {
	store.Prober
	store.Notifier
	db *mongodb.Database
	// templates has all of the store's templates that are not adopted.
	templates []*template.Template
	adopted   []*template.Template
	// sources is set once, when the store is prepared.
	sources map[*template.Template]source
	// indexLists has an indexList for each template that has been sorted.
	indexLists sync.Map
	receipts   mongodb.RawCollection
	locks      keyLocks
	// watched has the templates whose documents may hold events.
	watched sync.Map
	// opened is when the store was opened. It also marks this store's entries in an outbox.
	opened time.Time
}

// Open returns a store for the templates. It does not wait for the server.
func Open(settings config.Rec, templates []*template.Template) (*Store, error) {
	db, err := mongodb.Open(settings)
	if err != nil {
		return nil, err
	}
	return newStore(db, templates), nil
}

func newStore(db *mongodb.Database, templates []*template.Template) *Store {
	s := &Store{db: db, receipts: db.Raw(receiptsCollection), opened: time.Now()}
	for _, t := range templates {
		if t.Adopted {
			s.adopted = append(s.adopted, t)
		} else {
			s.templates = append(s.templates, t)
		}
	}
	s.Ping = db.Ping
	s.Prepare = s.prepare
	return s
}

// Database returns the store's database, in which a node may keep collections of its own.
func (s *Store) Database() *mongodb.Database { return s.db }

// Close ends the connections.
func (s *Store) Close() { s.db.Close() }

func (s *Store) collection(t *template.Template) mongodb.RawCollection { return s.db.Raw(t.Table) }

func byID(ids []string) bson.D {
	if len(ids) == 1 {
		return mongodb.Doc(idField, ids[0])
	}
	return mongodb.Doc(idField, mongodb.Doc("$in", ids))
}

// atRevision matches a document that no writer has changed since it had a revision.
func atRevision(key string, revision int64) bson.D {
	return bson.D{{Key: idField, Value: key}, {Key: revisionField, Value: revision}}
}

// textID returns the _id of a document that BEDS has written.
func textID(document bson.Raw) string {
	id, _ := document.Lookup(idField).StringValueOK()
	return id
}

// oneBatch has the server send up to count documents, and the end of the search, in its first reply.
func oneBatch(count int) *options.FindOptionsBuilder {
	return options.Find().SetBatchSize(int32(count + 1))
}
