package selector

import (
	"fmt"
	"reflect"
	"time"
)

// The budget of all of a route's expressions for one message.
const (
	maxSteps     = 1_000_000
	maxAllocated = 64 << 20
	// maxTime stops expressions whose steps are few but slow, like searches of a long text.
	maxTime = 5 * time.Second

	// elementBytes is about what an element of a list or a map takes.
	elementBytes = 16
)

// budget counts what a message's expressions have used.
type budget struct {
	steps, bytes int
	began        time.Time
}

// step charges one step. It is called for each iteration of a loop, and each element that is compared.
func (b *budget) step() error {
	b.steps++
	if b.steps > maxSteps {
		return fmt.Errorf("the message's budget of %d steps is used up", maxSteps)
	}
	if b.steps%8 == 0 && time.Since(b.began) > maxTime {
		return fmt.Errorf("the message's budget of %s is used up", maxTime)
	}
	return nil
}

func (b *budget) allocate(bytes int) error {
	b.bytes += bytes
	if b.bytes > maxAllocated {
		return fmt.Errorf("the message's memory budget of %d MiB is used up", maxAllocated>>20)
	}
	return nil
}

// sizeOf estimates a value's size in bytes, without the values that a list or a map points to.
func sizeOf(value any) int {
	switch v := reflect.ValueOf(value); v.Kind() {
	case reflect.String:
		return v.Len()
	case reflect.Slice:
		return v.Len() * elementBytes
	case reflect.Map:
		return v.Len() * 3 * elementBytes
	default:
		return 0
	}
}
