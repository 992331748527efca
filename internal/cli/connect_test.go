package cli

import (
	"errors"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestAfterReadDropsTheAdviceToRepeatTheID(t *testing.T) {
	t.Parallel()
	err := afterRead(event.Errorf(event.CodeTimeout, "", "repeat the request with the same id"))
	if !errors.Is(err, event.CodeTimeout) || strings.Contains(err.Error(), "same id") {
		t.Errorf("got %v", err)
	}
	if other := event.Errorf(event.CodeNotFound, "key", "no record"); !errors.Is(afterRead(other), other) {
		t.Error("another error was reworded")
	}
}
