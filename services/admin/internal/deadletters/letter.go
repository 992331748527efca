// Package deadletters moves dead letters from RabbitMQ into MongoDB, and serves the dlq.* operations.
//
// A letter is one request with one body, however often it fails. Bodies are stored separately, in pieces,
// so that a message of any size fits and a listing need not read them. Several admins may work on the same
// letters: a change that matters to the others raises the letter's revision, and is written only if the
// revision is still the one that was read.
package deadletters

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/gob"
	"encoding/hex"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

// The lengths of ids, in hex digits. They differ, so that one argument can take both.
const (
	letterIDLength = 20
	groupIDLength  = 8
)

// letter is a dead letter. It is stored as a [row]: the fields tagged "-" have places of their own there,
// and the others are kept as JSON.
type letter struct {
	ID string `json:"-"`
	// Order sorts letters by their first failure, and is the cursor.
	Order    string    `json:"-"`
	First    time.Time `json:"first"`
	Original body      `json:"original"`
	// Acts are what operators did. Commands names the requests that did them, so that a repeat does nothing.
	Acts     []act    `json:"-"`
	Commands []string `json:"-"`
	Standing standing `json:"standing"`
}

// standing is the part of a letter that a failure or an edit sets.
type standing struct {
	Revision int64     `json:"-"`
	State    dlq.State `json:"-"`
	Touched  time.Time `json:"-"`
	Key      string    `json:"-"`
	Envelope []byte    `json:"envelope"`
	Body     body      `json:"body"`
	About    about     `json:"about"`

	Group  string     `json:"-"`
	Code   event.Code `json:"-"`
	Field  string     `json:"field,omitempty"`
	Reason string     `json:"reason"`
	Last   time.Time  `json:"last"`
	// Failures holds the first failure and the latest ones, keptFailures at most. FailureCount counts them
	// all.
	Failures     []failure `json:"-"`
	FailureCount int       `json:"failure_count"`
}

// about is what can be read from a body. It is all optional, since the body may be anything.
type about struct {
	Template string `json:"template"`
	// Folded is Template in lower case.
	Folded    string `json:"-"`
	Op        string `json:"op"`
	RequestID string `json:"request_id"`
	Actor     string `json:"actor,omitempty"`
	Tenant    string `json:"tenant,omitempty"`
	TraceID   string `json:"trace_id,omitempty"`
	Bundle    bool   `json:"bundle,omitempty"`
	// Redacted is true if a password or token was removed from the body, so that it cannot be replayed.
	Redacted bool `json:"redacted,omitempty"`
	// Requests holds the requestName of each request in the body.
	Requests []string `json:"-"`
}

// failure is one arrival in a dead-letter queue.
type failure struct {
	Number int `json:"number"`
	// Stamp is the same for every delivery of one message. Nonce is unique to one delivery.
	Stamp    string        `json:"stamp"`
	Nonce    string        `json:"nonce"`
	Attempts []bus.Attempt `json:"attempts"`
}

// act is something that an operator did to a letter.
type act struct {
	At   time.Time `json:"at"`
	What string    `json:"what"`
	By   string    `json:"by"`
	// After is the number of the failure that the act followed. It orders the history without relying on
	// clocks.
	After int `json:"after"`
}

func digest(length int, parts ...string) string {
	sum := sha256.New()
	for _, part := range parts {
		sum.Write([]byte(strconv.Itoa(len(part)) + ":" + part))
	}
	return hex.EncodeToString(sum.Sum(nil))[:length]
}

// seal encodes an envelope with gob. JSON would damage its strings, which need not be UTF-8.
func seal(e bus.Envelope) []byte {
	var sealed bytes.Buffer
	_ = gob.NewEncoder(&sealed).Encode(e) // Its headers are all of basic types.
	return sealed.Bytes()
}

func (l *letter) envelope() (e bus.Envelope, err error) {
	err = gob.NewDecoder(bytes.NewReader(l.Standing.Envelope)).Decode(&e)
	// Give a message without an id a fixed one. Otherwise a request that is replayed twice would be
	// applied twice.
	e.MessageID = cmp.Or(e.MessageID, "dlq-"+l.ID)
	return e, err
}
