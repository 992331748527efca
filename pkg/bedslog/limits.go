package bedslog

import (
	"fmt"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// Admin stores a member under "fields", one level further down.
	maxDepth = event.MaxNesting - 1
	// When an event is too large, each member is cut to cutMemberBytes, and the members after
	// cutEventBytes are dropped.
	cutMemberBytes = 64 << 10
	cutEventBytes  = 1 << 20
)

// withinLimits cuts an event down so that admin takes it, and says how in the member "truncated".
// A value that nests too deep becomes a string of its JSON.
func withinLimits(text []byte) []byte {
	if rawjson.DeeperThan(text, maxDepth) {
		text = rewrite(text, fmt.Sprintf("values nested over %d levels became text", maxDepth), func(value []byte, _ int) []byte {
			if rawjson.DeeperThan(value, maxDepth-1) {
				return rawjson.AppendString(nil, string(value))
			}
			return value
		})
	}
	if len(text) <= event.MaxRequestBytes {
		return text
	}
	return rewrite(text, fmt.Sprintf("cut from %d bytes", len(text)), func(value []byte, used int) []byte {
		if used > cutEventBytes {
			return nil
		}
		if len(value) <= cutMemberBytes {
			return value
		}
		content, isText := rawjson.Text(value)
		if !isText {
			content = string(value)
		}
		return rawjson.AppendString(nil, clip.Within(content, cutMemberBytes)+"…")
	})
}

// rewrite passes each member's value through change, which also gets the output's size so far. A nil
// result drops the member. mark is added as the member "truncated".
func rewrite(object []byte, mark string, change func(value []byte, used int) []byte) []byte {
	out := []byte{'{'}
	for name, value := range rawjson.Members(object) {
		if string(name) == "truncated" {
			name = []byte("truncated_")
		}
		if value = change(value, len(out)+len(name)); value != nil {
			out = append(rawjson.AppendName(out, string(name)), value...)
		}
	}
	return append(rawjson.AppendString(rawjson.AppendName(out, "truncated"), mark), '}')
}
