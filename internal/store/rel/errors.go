package rel

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

// fault is what an error means for the work that met it.
type fault int

const (
	otherFault fault = iota
	brokenLink       // the outcome of a commit is unknown
	serverDown       // no request can be served
	denied
	deadlock
	lockTimeout
	takenKey // a duplicate primary key, of a record or of a receipt
	takenUniqueValue
	tooMuchAtOnce // a batch must be split; a single write is refused
)

var errBatchTooLarge = errors.New("the batch's records do not fit in memory together")

// faultOf classifies a non-nil error. One that is neither the server's nor BEDS's own counts as a broken link.
func faultOf(err error) fault {
	if _, ok := errors.AsType[*event.Error](err); ok || errors.Is(err, errBatchTooLarge) {
		return tooMuchAtOnce
	}
	cause, ok := errors.AsType[*mysql.MySQLError](err)
	if !ok {
		if errors.Is(err, store.ErrUnreadable) {
			return otherFault
		}
		return brokenLink
	}
	switch cause.Number {
	case 1062:
		if strings.HasSuffix(cause.Message, "'PRIMARY'") {
			return takenKey
		}
		return takenUniqueValue
	case 1213:
		return deadlock
	case 1205:
		return lockTimeout
	case 1153, 1317, 1927: // packet too large, query or connection killed
		return brokenLink
	case 1021, 1114, 1040, 1203, 1226, 1047, 1053, 1290, 1792, 1836: // full, too many connections, not ready, stopping, read-only
		return serverDown
	case 1044, 1045, 1049, 1130, 1698, 3159, 4151: // login, database, host, TLS required, account locked
		return denied
	}
	return otherFault
}

// unusable wraps an error from connecting or preparing: as [store.ErrSetup] if waiting will not mend it,
// and otherwise as [store.ErrUnreachable].
func (s *server) unusable(err error) error {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if faultOf(err) == denied || untrusted || link.IsTLSAlert(err) || errors.Is(err, mysql.ErrNoTLS) {
		return fmt.Errorf("%s %w: %w", s.name, store.ErrSetup, err)
	}
	return fmt.Errorf("%s %w: %w", s.name, store.ErrUnreachable, err)
}

// classifyError adds the server's name to an error, and wraps an outage as [store.ErrUnreachable]. A
// broken link is an outage only if a ping fails too. Otherwise a request that breaks the link each time
// would pause the pool for ever.
func (s *server) classifyError(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	f := faultOf(err)
	if f == brokenLink {
		ctx, cancel := context.WithTimeout(ctx, store.PingTimeout)
		defer cancel()
		if s.PingContext(ctx) != nil {
			f = serverDown
		}
	}
	if f == serverDown || f == denied {
		return fmt.Errorf("%s %w: %w", s.name, store.ErrUnreachable, err)
	}
	return fmt.Errorf("%s: %w", s.name, err)
}
