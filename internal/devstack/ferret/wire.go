package ferret

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/wiremessage"
)

const (
	headerBytes     = 16
	checksumBytes   = 4
	maxMessageBytes = 48_000_000 // as FerretDB announces in its handshake
)

var errMalformed = errors.New("malformed OP_MSG")

// message is a whole wire message, header included.
type message []byte

func readMessage(from io.Reader) (message, error) {
	header := make([]byte, headerBytes)
	if _, err := io.ReadFull(from, header); err != nil {
		return nil, err
	}
	length := binary.LittleEndian.Uint32(header)
	if length < headerBytes || length > maxMessageBytes {
		return nil, fmt.Errorf("a message of %d bytes", length)
	}
	m := make(message, length)
	_, err := io.ReadFull(from, m[copy(m, header):])
	return m, err
}

func exchange(with io.ReadWriter, request message) (message, error) {
	if _, err := with.Write(request); err != nil {
		return nil, err
	}
	return readMessage(with)
}

func (m message) id() int32 { return int32(binary.LittleEndian.Uint32(m[4:])) }

// isCommand reports whether the message is an OP_MSG. The handshake is not: it uses an older format.
func (m message) isCommand() bool {
	return wiremessage.OpCode(binary.LittleEndian.Uint32(m[12:])) == wiremessage.OpMsg
}

// command is the content of an OP_MSG, a request or its reply.
type command struct {
	body bsoncore.Document
	// sequences are array fields of body that travel beside it.
	sequences      map[string][]bsoncore.Document
	unacknowledged bool
}

func parseCommand(m message) (command, error) {
	flags, rest, ok := wiremessage.ReadMsgFlags(m[headerBytes:])
	c := command{sequences: map[string][]bsoncore.Document{}, unacknowledged: flags&wiremessage.MoreToCome != 0}
	if flags&wiremessage.ChecksumPresent != 0 {
		rest = rest[:max(0, len(rest)-checksumBytes)]
	}
	for ok && len(rest) > 0 {
		var section wiremessage.SectionType
		section, rest, _ = wiremessage.ReadMsgSectionType(rest)
		switch section {
		case wiremessage.SingleDocument:
			c.body, rest, ok = wiremessage.ReadMsgSectionSingleDocument(rest)
		case wiremessage.DocumentSequence:
			var field string
			var documents []bsoncore.Document
			field, documents, rest, ok = wiremessage.ReadMsgSectionDocumentSequence(rest)
			c.sequences[field] = documents
		default:
			ok = false
		}
	}
	if !ok || len(c.body) < bsoncore.EmptyDocumentLength || c.body.Validate() != nil {
		return command{}, errMalformed
	}
	return c, nil
}

// encode returns the command as a wire message. It always asks for a reply, because the reply tells the
// proxy that a write has finished.
func (c command) encode(responseTo int32) message {
	start, m := wiremessage.AppendHeaderStart(nil, wiremessage.NextRequestID(), responseTo, wiremessage.OpMsg)
	m = wiremessage.AppendMsgFlags(m, 0)
	m = append(wiremessage.AppendMsgSectionType(m, wiremessage.SingleDocument), c.body...)
	for field, documents := range c.sequences {
		var section int32
		section, m = bsoncore.ReserveLength(wiremessage.AppendMsgSectionType(m, wiremessage.DocumentSequence))
		m = append(append(m, field...), 0)
		for _, document := range documents {
			m = append(m, document...)
		}
		m = bsoncore.UpdateLength(m, section, int32(len(m))-section)
	}
	return bsoncore.UpdateLength(m, start, int32(len(m)))
}

func (c command) name() string {
	first, err := c.body.IndexErr(0)
	if err != nil {
		return ""
	}
	return first.Key()
}

func (c command) text(field string) string {
	text, _ := c.body.Lookup(field).StringValueOK()
	return text
}

// database returns the name of the database that the command changes.
func (c command) database() string {
	if c.name() == "renameCollection" {
		database, _, _ := strings.Cut(c.text("renameCollection"), ".")
		return database
	}
	return c.text("$db")
}

func (c command) namespace() string { return c.database() + "." + c.text(c.name()) }
