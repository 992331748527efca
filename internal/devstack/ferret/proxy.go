package ferret

import (
	"context"
	"net"
	"sync"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// writeCommands are the commands that change data or its layout. They must run one at a time: FerretDB
// reads a document and writes it back without a lock, so concurrent writes would lose a change.
var writeCommands = map[string]bool{
	"insert": true, "update": true, "delete": true, "findAndModify": true, "findandmodify": true,
	"create": true, "drop": true, "dropDatabase": true, "renameCollection": true, "collMod": true,
	"createIndexes": true, "dropIndexes": true, "compact": true,
}

// proxy lets one write command through to each database at a time. Reads never wait.
type proxy struct {
	upstream string
	turns    sync.Map // database name to *sync.Mutex
}

func (p *proxy) serve(ctx context.Context, listener net.Listener) error {
	var links sync.WaitGroup
	defer links.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = listener.Close() })

	for {
		client, err := listener.Accept()
		if err != nil {
			return err
		}
		links.Go(func() { p.relay(ctx, client) })
	}
}

// relay forwards one client's requests until either side fails, which the client sees as a dropped
// connection. The connection to FerretDB stays open until the current command is answered. Otherwise a
// client that disconnects would let the next write start too early.
func (p *proxy) relay(ctx context.Context, client net.Conn) {
	defer client.Close()
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()

	engine, err := new(net.Dialer).DialContext(ctx, "tcp", p.upstream)
	if err != nil {
		return
	}
	defer engine.Close()

	for {
		request, err := readMessage(client)
		if err != nil {
			return
		}
		reply, err := p.answer(ctx, engine, request)
		if err != nil {
			return
		}
		if _, err := client.Write(reply); err != nil {
			return
		}
	}
}

// answer runs a request and returns the reply, or nothing for a write that asked for no reply.
func (p *proxy) answer(ctx context.Context, engine net.Conn, request message) (message, error) {
	if !request.isCommand() {
		return exchange(engine, request)
	}
	c, err := parseCommand(request)
	if err != nil {
		return nil, err
	}
	if !writeCommands[c.name()] {
		return exchange(engine, request)
	}

	result, err := p.write(ctx, engine, c)
	if err != nil || c.unacknowledged {
		return nil, err
	}
	return command{body: result}.encode(request.id()), nil
}

func (p *proxy) write(ctx context.Context, engine net.Conn, c command) (bsoncore.Document, error) {
	stored, _ := p.turns.LoadOrStore(c.database(), new(sync.Mutex))
	turn := stored.(*sync.Mutex)
	turn.Lock()
	defer turn.Unlock()

	send := func(c command) (bsoncore.Document, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		reply, err := exchange(engine, c.encode(0))
		if err != nil {
			return nil, err
		}
		result, err := parseCommand(reply)
		if err != nil {
			return nil, err
		}
		return nameDuplicateKey(result.body, c.namespace()), nil
	}
	switch c.name() {
	case "update":
		return updateOneByOne(c, send)
	case "delete":
		return deleteInRanges(c, send)
	case "createIndexes":
		return createIndexesOneByOne(c, send)
	}
	return send(c)
}
