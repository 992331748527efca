package mongodb

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/auth"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/topology"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

const (
	indexNotFound = 27
	duplicateKey  = 11000
)

// deniedCodes are the error codes by which the server refuses a login, or a command that the account may not run.
var deniedCodes = []int{
	13, // Unauthorized
	18, // AuthenticationFailed
}

// outageCodes mean that the server can serve nobody for now.
var outageCodes = []int{
	91,    // ShutdownInProgress
	189,   // PrimarySteppedDown
	371,   // UserWritesBlocked
	10107, // NotWritablePrimary
	11600, // InterruptedAtShutdown
	11602, // InterruptedDueToReplStateChange
	13435, // NotPrimaryNoSecondaryOk
	13436, // NotPrimaryOrSecondary
	14031, // OutOfDiskSpace
}

// refusalCodes blame the command or the data that it met, so repeating it cannot help.
var refusalCodes = []int{
	2,     // BadValue
	9,     // FailedToParse
	14,    // TypeMismatch
	15,    // Overflow: a document is nested too deeply
	20,    // IllegalOperation
	28,    // PathNotViable
	40,    // ConflictingUpdateOperators
	52,    // DollarPrefixedFieldName
	53,    // InvalidIdField
	56,    // EmptyFieldName
	57,    // DottedFieldName
	61,    // ShardKeyNotFound
	66,    // ImmutableField
	72,    // InvalidOptions, such as a change that a time series does not take
	115,   // CommandNotSupported
	121,   // DocumentValidationFailure
	166,   // CommandNotSupportedOnView
	167,   // OptionNotSupportedOnView
	171,   // CannotIndexParallelArrays
	241,   // ConversionFailure
	292,   // QueryExceededMemoryLimitNoDiskUseAllowed
	10003, // CannotGrowDocumentInCappedNamespace
	10334, // BSONObjectTooLarge
	16755, // a value that a geospatial index cannot hold
	17419, // a document that an update makes too large
	17420, // a document that an upsert makes too large
	51091, // a regular expression that is too large
}

// duplicatesOf returns the duplicate-key errors of a bulk write, or the error if it holds any other.
// Without the write concern, even a duplicate proves nothing: the other document may be rolled back.
func duplicatesOf(err error) (Duplicates, error) {
	bulk, ok := errors.AsType[mongo.BulkWriteException](err)
	if !ok {
		return nil, err
	}
	if unconfirmed := bulk.WriteConcernError; unconfirmed != nil {
		return nil, mongo.WriteException{WriteConcernError: unconfirmed}
	}
	duplicates := make(Duplicates, len(bulk.WriteErrors))
	for _, refused := range bulk.WriteErrors {
		if refused.Code != duplicateKey {
			return nil, refused.WriteError
		}
		duplicates[refused.Index] = refused.Message
	}
	return duplicates, nil
}

// IsDuplicate reports whether a unique index refused a write or an index build, on the strength of
// documents that a majority has.
func IsDuplicate(err error) bool { return hasCode(err, duplicateKey) && !lacksMajority(err) }

func lacksMajority(err error) bool {
	if bulk, ok := errors.AsType[mongo.BulkWriteException](err); ok {
		return bulk.WriteConcernError != nil
	}
	single, ok := errors.AsType[mongo.WriteException](err)
	return ok && single.WriteConcernError != nil
}

// IsRefusal reports whether the server refused to write a document, for a reason that lasts. An error of
// a whole command does not count: its cause may be the server's state, and an accepted write must then wait.
func IsRefusal(err error) bool {
	_, aboutDocument := errors.AsType[mongo.WriteError](err)
	return aboutDocument && hasCode(err, refusalCodes...)
}

// refusesSearch reports whether the server refused a search as it was asked.
func refusesSearch(err error) bool {
	command, ok := errors.AsType[mongo.CommandError](err)
	// An error that has no name of its own is named after its place in the server's source. Nearly
	// all of those are checks of a command's input.
	return ok && (hasCode(err, refusalCodes...) || strings.HasPrefix(command.Name, "Location"))
}

func hasCode(err error, codes ...int) bool {
	cause, ok := errors.AsType[mongo.ServerError](err)
	return ok && slices.ContainsFunc(codes, cause.HasErrorCode)
}

// IsDenied reports whether the server refused the account, or the account may not run the command.
func IsDenied(err error) bool {
	_, login := errors.AsType[*auth.Error](err)
	// A failed TLS handshake reaches the caller only as text, inside a timeout.
	return login || hasCode(err, deniedCodes...) || strings.Contains(err.Error(), "tls: failed to verify certificate")
}

// IsBrokenLink reports whether a command failed on its way to the server or back.
func IsBrokenLink(err error) bool {
	_, unconnected := errors.AsType[topology.ConnectionError](err)
	return foundNoServer(err) || unconnected || mongo.IsNetworkError(err) || mongo.IsTimeout(err)
}

func foundNoServer(err error) bool {
	_, unselected := errors.AsType[topology.ServerSelectionError](err)
	_, unresolved := errors.AsType[*net.DNSError](err)
	return unselected || unresolved
}

// Unusable returns the error for a server that cannot be used at all: [store.ErrSetup] if it refuses
// the account or the URI is wrong, and otherwise [store.ErrUnreachable].
func (d *Database) Unusable(err error) error {
	refused := IsDenied(err) && !mongo.IsNetworkError(err)
	if refused || link.IsTLSAlert(err) || errors.Is(err, errBadURI) {
		return fmt.Errorf("%s %w: %s", d, store.ErrSetup, brief(err))
	}
	return d.unreachable(err)
}

// SetupError returns the error for a failure while preparing the database. It is [store.ErrSetup]
// unless the cause is an outage.
func (d *Database) SetupError(ctx context.Context, err error) error {
	switch {
	case err == nil, errors.Is(err, store.ErrUnreachable):
		return err
	case IsBrokenLink(err), hasCode(err, outageCodes...), lacksMajority(err), ctx.Err() != nil:
		return d.Unusable(err)
	}
	return fmt.Errorf("%s %w: %w", d, store.ErrSetup, err)
}

func (d *Database) unreachable(err error) error {
	return fmt.Errorf("%s %w: %s", d, store.ErrUnreachable, brief(err))
}

// brief leaves out the driver's dump of its topology, which changes from one try to the next.
func brief(err error) string {
	text := err.Error()
	if _, last, found := strings.Cut(text, "Last error: "); found {
		text, _, _ = strings.Cut(last, " }")
	}
	text, _, _ = strings.Cut(text, ", current topology")
	return text
}

// Classify turns a driver's error into one of a store's three kinds: an [*event.Error] for a refusal
// that lasts, [store.ErrUnreachable] for an outage, and any other error for a passing fault.
func (d *Database) Classify(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if _, classified := errors.AsType[*event.Error](err); classified || errors.Is(err, store.ErrUnreachable) {
		return err
	}
	if IsRefusal(err) {
		return refusal(err)
	}
	if foundNoServer(err) || hasCode(err, outageCodes...) || d.Ping(ctx) != nil {
		return d.unreachable(err)
	}
	return fmt.Errorf("%s: %w", d, err)
}

// ClassifySearch is [Database.Classify] for a caller's own search, which is told at once if the server refuses it.
func (d *Database) ClassifySearch(ctx context.Context, err error) error {
	if refusesSearch(err) {
		return refusal(err)
	}
	return d.Classify(ctx, err)
}

func refusal(err error) error {
	return event.Errorf(event.CodeInvalid, "", "MongoDB refused the request: %.500v", err)
}
