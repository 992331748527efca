package rel

import (
	"context"
	"io"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

var (
	errTakenKey    = &mysql.MySQLError{Number: duplicateEntry, Message: "Duplicate entry 'a' for key 'PRIMARY'"}
	errTakenValue  = &mysql.MySQLError{Number: duplicateEntry, Message: "Duplicate entry 'a' for key 'uq_name'"}
	errDeadlock    = &mysql.MySQLError{Number: 1213}
	errLockTimeout = &mysql.MySQLError{Number: 1205}
	errCheck       = &mysql.MySQLError{Number: checkFailed, SQLState: [5]byte([]byte("23000"))}
)

func TestWorthRetrying(t *testing.T) {
	for _, c := range []struct {
		name             string
		err              error
		checkFirst, want bool
	}{
		{"a deadlock", errDeadlock, true, true},
		{"a taken primary key", errTakenKey, true, true},
		{"a broken link", io.ErrUnexpectedEOF, true, true},
		{"a taken unique value before the receipts were read", errTakenValue, false, true},
		{"not a taken unique value after the receipts were read", errTakenValue, true, false},
		{"not a timeout", context.DeadlineExceeded, false, false},
		{"not a lock timeout", errLockTimeout, false, false},
		{"not a failed check", errCheck, false, false},
		{"not a batch that is too large", errBatchTooLarge, false, false},
		{"not an unreadable value", store.ErrUnreadable, false, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := worthRetrying(c.err, attempt{checkFirst: c.checkFirst})
			if got != c.want {
				t.Errorf("got %t, want %t", got, c.want)
			}
		})
	}
}

func TestManagedRefusal(t *testing.T) {
	for _, c := range []struct {
		name string
		err  error
		want event.Code // empty for no refusal
	}{
		{"keeps a refusal", event.Errorf(event.CodeTooLarge, "", "too large"), event.CodeTooLarge},
		{"refuses a failed check", errCheck, event.CodeInvalid},
		{"refuses a trigger's signal", &mysql.MySQLError{Number: 5001, SQLState: [5]byte([]byte("45000"))}, event.CodeInvalid},
		{"refuses a missing parent", &mysql.MySQLError{Number: missingParent}, event.CodeConflict},
		{"refuses a row that is referred to", &mysql.MySQLError{Number: stillReferred}, event.CodeConflict},
		{"refuses a taken unique value", errTakenValue, event.CodeConflict},
		{"passes over success", nil, ""},
		{"passes over a taken primary key", errTakenKey, ""},
		{"passes over a deadlock", errDeadlock, ""},
		{"passes over a missing grant", &mysql.MySQLError{Number: 1142}, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			var got event.Code
			if refusal := managedRefusal(&template.Template{Name: "Orders"}, c.err); refusal != nil {
				got = refusal.Code
			}
			if got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
