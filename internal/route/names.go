package route

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

const (
	nameRule = `1 to 64 letters, digits, "_" or "-"`
	// maxKeyBytes leaves room, within AMQP's 255, for a queue's tag.
	maxKeyBytes = 128

	changePrefix = "chg."
	appPrefix    = "app."
)

var (
	nameForm    = regexp.MustCompile(`^[\w-]{1,64}$`)
	dottedForm  = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*$`)
	patternForm = regexp.MustCompile(`^(chg|app)(\.([\w-]+|\*|#))+$`)

	// OwnWords start the names of BEDS's own queues. deploy/create-env.sh keeps applications out of them.
	OwnWords = []string{"adm", "amq", "log", "mig", "rec", "rel", "route", "routes", "watch"}

	requestKeys = []string{
		event.KeyRecWrite, event.KeyRelWrite, event.KeyRecRead, event.KeyRelRead, event.KeyRecObj, event.KeyRelObj,
		event.KeyJobs, event.KeyUserWrite, event.KeyUserRead, event.KeySessionWrite, event.KeySessionRead,
	}
)

func checkQueue(name string) error {
	first, _, _ := strings.Cut(name, ".")
	switch {
	case len(name) > maxKeyBytes || !dottedForm.MatchString(name):
		return fmt.Errorf(`must be up to %d letters, digits, "_" or "-", in words separated by dots`, maxKeyBytes)
	case slices.Contains(OwnWords, first):
		return fmt.Errorf("cannot start with the word %q, which names BEDS's own queues", first)
	}
	return nil
}

func checkPattern(pattern string) error {
	words := strings.Split(pattern, ".")
	isOp := func(word string) bool {
		return word == "*" || word == "#" || slices.Contains(protocol.ChangeOps, event.Op(word))
	}
	switch {
	case len(pattern) > maxKeyBytes || !patternForm.MatchString(pattern):
		return fmt.Errorf(`must be a pattern under chg. or app., like "chg.Orders.*" or "app.mail.#", of up to %d bytes`, maxKeyBytes)
	case words[0] == "chg" && !slices.Contains(words, "#") && (len(words) != 3 || !isOp(words[2])):
		return fmt.Errorf("can match no change, whose key is chg.<template>.<op> with one of the ops %v", protocol.ChangeOps)
	}
	return nil
}

// IsRequest reports whether the target's messages are BEDS requests.
func (t Target) IsRequest() bool { return slices.Contains(requestKeys, t.Key) }

// IsAccounts reports whether the target's requests are on users or sessions, and so may hold passwords.
func (t Target) IsAccounts() bool {
	return t.IsRequest() && (strings.HasSuffix(t.Key, ".user") || strings.HasSuffix(t.Key, ".session"))
}

// IsApp reports whether the target is a key that applications subscribe to.
func (t Target) IsApp() bool { return strings.HasPrefix(t.Key, appPrefix) }

// Check validates the target. On an error it also returns the member at fault.
func (t Target) Check() (member string, err error) {
	switch {
	case (t.Queue == "") == (t.Key == ""):
		return "queue", errors.New("or key is needed, and not both")
	case t.Remote != "" && t.Key != "":
		return "remote", errors.New("takes a queue, not a key")
	case t.Remote != "" && !nameForm.MatchString(t.Remote):
		return "remote", errors.New("must be the name of a [remotes.<name>] table, not a URL")
	case t.Queue != "":
		return "queue", checkQueue(t.Queue)
	case t.IsRequest(), t.Key == event.KeyLog, t.IsApp() && len(t.Key) <= maxKeyBytes && dottedForm.MatchString(t.Key):
		return "", nil
	}
	return "key", fmt.Errorf("must be a key under app. with no wildcard, or one of log, %s", strings.Join(requestKeys, ", "))
}

// IsSourceKey reports whether a route's source patterns can match a routing key.
func IsSourceKey(key string) bool {
	return strings.HasPrefix(key, changePrefix) || strings.HasPrefix(key, appPrefix)
}

// matches reports whether a key matches a pattern, by RabbitMQ's rules for topics.
func matches(pattern, key string) bool {
	words := strings.Split(key, ".")
	// reached[n] means that the pattern so far matches the key's first n words.
	reached := make([]bool, len(words)+1)
	reached[0] = true
	for part := range strings.SplitSeq(pattern, ".") {
		next := make([]bool, len(reached))
		for n := range next {
			if part == "#" {
				next[n] = reached[n] || n > 0 && next[n-1]
			} else {
				next[n] = n > 0 && reached[n-1] && (part == "*" || part == words[n-1])
			}
		}
		reached = next
	}
	return reached[len(words)]
}
