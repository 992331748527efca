package rel

import (
	"context"
	"crypto/sha256"
	"database/sql/driver"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// call runs a stored procedure. It first inserts a receipt which says that the outcome is unknown. If the
// procedure commits, it commits that receipt too, so a copy of the request never runs it again.
func (t *tx) call(ctx context.Context, b *batch) error {
	w := b.writes[0]
	p := w.Call.Procedure
	// The connection is discarded, since a procedure can leave any state in it. That also frees the named lock.
	defer func() { _ = t.conn.Raw(func(any) error { return driver.ErrBadConn }) }()
	t.held.reset()
	if err := t.lockRequest(ctx, w.Key); err != nil {
		return err
	}
	if fresh, err := t.replayKnown(ctx, b.writes); err != nil || len(fresh) == 0 {
		return err
	}
	refusal := b.refusal
	if refusal == nil {
		refusal = t.store.checkParams(w.Call)
	}
	if refusal != nil {
		w.Result = store.Refusal(refusal)
		if err := t.claim(ctx, w, w.Outcome); err != nil {
			return err
		}
		return t.commit(ctx)
	}
	// A procedure that commits may first roll back, which would lose the receipt. For such a procedure
	// autocommit stays on, so that the receipt is committed before it starts.
	if !p.Commits {
		t.held.add("SET autocommit = 0;")
	}
	unknown := event.Errorf(event.CodeInternal, "", "%s was started, and its outcome was lost after it may have committed; it is not run again under this id, so check its effect", p.Name)
	unknown.Partial = true
	if err := t.claim(ctx, w, store.Refusal(unknown).Outcome); err != nil {
		return err
	}
	var err error
	if w.Result, err = t.runProcedure(ctx, w.Call); err != nil {
		if w.Result, err = t.failedCall(ctx, w, err); err != nil {
			return err
		}
	}
	if err := t.settle(ctx, w); err != nil {
		return err
	}
	return t.commit(ctx)
}

// lockRequest makes a copy of a request wait until the first has finished. It takes a named lock, because
// the procedure's COMMIT would release a row lock.
func (t *tx) lockRequest(ctx context.Context, key store.ReceiptKey) error {
	name := sha256.Sum256(slices.Concat(key.Scope[:], []byte(key.ID)))
	seconds := int64(math.Ceil(t.store.lockWait.Seconds()))
	var locked bool
	if err := t.conn.QueryRowContext(ctx, "SELECT GET_LOCK(?, ?) IS TRUE", "beds_"+hex.EncodeToString(name[:24]), seconds).Scan(&locked); err != nil || locked {
		return err
	}
	return &mysql.MySQLError{Number: 1205, Message: "another copy of the call is still running"}
}

func (s *Store) checkParams(call *template.Call) *event.Error {
	for at, f := range call.Procedure.Params {
		if fault := misfit(&s.procedures[call.Procedure].Params[at], call.Values[at]); fault != "" {
			return event.Errorf(event.CodeInvalid, f.Name, "%s %s", f.Name, fault)
		}
	}
	return nil
}

func (t *tx) runProcedure(ctx context.Context, call *template.Call) (store.Result, error) {
	var s, arguments, read statement
	var outs []*template.Field
	for at, f := range call.Procedure.Params {
		arguments.separate(at, ",")
		if f.Mode == template.ModeIn {
			arguments.addValue(f, call.Values[at])
			continue
		}
		variable := "@beds_" + strconv.Itoa(at)
		arguments.add(variable)
		s.add("SET ", variable, " = ")
		s.addValue(f, call.Values[at])
		s.add(";")
		read.separate(len(outs), ",")
		read.add(variable)
		outs = append(outs, f)
	}
	s.add("CALL ", quote(call.Procedure.Routine), "(")
	s.append(&arguments)
	s.add(")")
	if err := t.store.checkPacket(&s); err != nil {
		return store.Result{}, err
	}
	rows, err := t.conn.QueryContext(ctx, string(s.text), s.arguments...)
	if err != nil {
		return store.Result{}, err
	}
	limit := min(event.MaxRequestBytes, t.store.packetLimit()/2)
	reply, size, err := readResultSets(rows, limit)
	if err == nil && len(outs) > 0 {
		reply.Out, err = t.readOuts(ctx, string(read.text), outs, len(call.Values))
	}
	if err == nil && size+len(reply.Out) > limit {
		err = event.Errorf(event.CodeTooLarge, "", "%s returned more than %d bytes", call.Procedure.Name, limit)
	}
	return store.Whole(reply), err
}

func (t *tx) readOuts(ctx context.Context, variables string, outs []*template.Field, params int) ([]byte, error) {
	rows, err := t.conn.QueryContext(ctx, "SELECT "+variables)
	if err != nil {
		return nil, err
	}
	out := []byte{'{'}
	err = scanAdopted(rows, outs, params, func(values template.Record) bool {
		for _, f := range outs {
			if !f.Hidden {
				out = f.AppendJSON(rawjson.AppendName(out, f.Name), values[f.Index])
			}
		}
		return true
	})
	return append(out, '}'), err
}

// failedCall rolls back what a failed procedure has not committed, and returns the refusal to record. It
// returns an error instead only if the call may safely be tried again.
func (t *tx) failedCall(ctx context.Context, w *store.Write, failure error) (store.Result, error) {
	p := w.Call.Procedure
	refusal, _ := errors.AsType[*event.Error](failure)
	switch cause, code := violation(failure); {
	case cause != nil && signalled(cause):
		refusal = event.Errorf(code, t.signalledField(ctx, p.Params), "%s", serverMessage(cause))
	case cause != nil:
		refusal = event.Errorf(code, namedField(cause, p.Params), "%s failed: %s", p.Name, serverMessage(cause))
	case faultOf(failure) == brokenLink:
		return store.Result{}, failure
	}
	t.held.add("ROLLBACK;")
	receipts, err := t.readReceipts(ctx, []*store.Write{w})
	_, committed := receipts[w.Key]
	switch {
	case err != nil:
		return store.Result{}, err
	case !committed && refusal == nil:
		return store.Result{}, failure
	case refusal == nil:
		refusal = event.Errorf(event.CodeInternal, "", "%s failed, and is not run again under this id: %v", p.Name, failure)
	}
	if committed {
		refusal.Message += "; whatever it had committed stays"
		refusal.Partial = true
	}
	return store.Refusal(refusal), nil
}
