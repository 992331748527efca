package main

import (
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/xdg-go/scram"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/wiremessage"
)

const (
	headerSize = 16
	// bodyStart follows the header, the flags and the kind of an OP_MSG's first section.
	bodyStart  = headerSize + 5
	maxMessage = 48 << 20

	unauthorized         = 13
	authenticationFailed = 18
)

// openCommands need no login.
var openCommands = []string{"hello", "isMaster", "ismaster", "ping", "endSessions"}

// door is one client's connection.
type door struct {
	users map[string]user
	login *scram.ServerConversation
	// reach is the database that the client may use once its login is valid.
	reach string
}

func (d *door) serve(client net.Conn) {
	defer client.Close()
	engine, err := net.Dial("tcp", engineAddress)
	if err != nil {
		return
	}
	defer engine.Close()
	go func() {
		defer client.Close()
		_, _ = io.Copy(client, engine)
	}()

	for {
		request, err := readMessage(client)
		if err != nil {
			return
		}
		if answer := d.answer(request); answer != nil {
			err = reply(client, request, answer)
		} else {
			_, err = engine.Write(request)
		}
		if err != nil {
			return
		}
	}
}

// answer returns nil for a request that may go on to FerretDB.
func (d *door) answer(request []byte) bson.M {
	if _, _, _, opcode, _, _ := wiremessage.ReadHeader(request); opcode != wiremessage.OpMsg {
		return nil
	}
	command := bson.Raw(request[bodyStart:])
	name := command.Index(0).Key()
	database := command.Lookup("$db").StringValue()
	switch {
	case name == "saslStart" || name == "saslContinue" && d.login != nil:
		return d.authenticate(command, database, name == "saslStart")
	case slices.Contains(openCommands, name), d.login != nil && d.login.Valid() && database == d.reach:
		return nil
	}
	return bson.M{"ok": 0, "code": unauthorized, "codeName": "Unauthorized", "errmsg": "not authorized on " + database}
}

// authenticate speaks SCRAM-SHA-1, which a driver takes when the server offers it nothing better.
func (d *door) authenticate(command bson.Raw, database string, first bool) bson.M {
	if first {
		server, _ := scram.SHA1.NewServer(func(name string) (scram.StoredCredentials, error) { return d.lookUp(database, name) })
		d.login = server.NewConversation()
	}
	_, challenge := command.Lookup("payload").Binary()
	response, err := d.login.Step(string(challenge))
	if err != nil {
		return bson.M{"ok": 0, "code": authenticationFailed, "codeName": "AuthenticationFailed", "errmsg": "Authentication failed."}
	}
	return bson.M{"ok": 1, "conversationId": 1, "done": d.login.Done(), "payload": []byte(response)}
}

func (d *door) lookUp(database, name string) (scram.StoredCredentials, error) {
	u, known := d.users[database+"."+name]
	if !known {
		return scram.StoredCredentials{}, errors.New("no such user")
	}
	d.reach = ""
	if slices.Contains(u.Roles, "readWrite") {
		d.reach = database
	}
	digest := fmt.Sprintf("%x", md5.Sum([]byte(name+":mongo:"+u.Password)))
	client, err := scram.SHA1.NewClientUnprepped(name, digest, "")
	if err != nil {
		return scram.StoredCredentials{}, err
	}
	return client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: "the stand-in salt", Iters: 4096})
}

func readMessage(from io.Reader) ([]byte, error) {
	head := make([]byte, 4)
	if _, err := io.ReadFull(from, head); err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(head)
	if size <= bodyStart || size > maxMessage {
		return nil, fmt.Errorf("a message of %d bytes", size)
	}
	message := slices.Concat(head, make([]byte, size-4))
	_, err := io.ReadFull(from, message[4:])
	return message, err
}

func reply(to io.Writer, request []byte, answer bson.M) error {
	body, err := bson.Marshal(answer)
	if err != nil {
		return err
	}
	_, id, _, _, _, _ := wiremessage.ReadHeader(request)
	message := wiremessage.AppendHeader(nil, int32(bodyStart+len(body)), 0, id, wiremessage.OpMsg)
	message = wiremessage.AppendMsgSectionType(wiremessage.AppendMsgFlags(message, 0), wiremessage.SingleDocument)
	_, err = to.Write(append(message, body...))
	return err
}
