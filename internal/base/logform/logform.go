// Package logform reads a log event's level and time as loggers spell them, alike for the shipper
// and for admin.
package logform

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// Levels lists the levels, lowest first.
var Levels = []string{"trace", "debug", "info", "warn", "error", "fatal"}

// Level returns the level that a name stands for, in any letter case. It also takes zerolog's
// "panic", and slog's levels in between, like "INFO+2".
func Level(text string) (string, bool) {
	name := strings.ToLower(text)
	var offset int64
	if at := strings.IndexAny(name, "+-"); at > 0 {
		if n, err := strconv.ParseInt(name[at:], 10, 32); err == nil {
			name, offset = name[:at], n
		}
	}
	switch name {
	case "warning":
		name = "warn"
	case "panic", "critical":
		name = "fatal"
	}
	rank := slices.Index(Levels, name)
	if rank < 0 {
		return "", false
	}
	// slog's levels are four apart, and one in between counts as the one below.
	return Levels[min(max(int64(rank)+offset>>2, 0), int64(len(Levels)-1))], true
}

// AtLeast returns a level and those above it, or nil for a name that is no level.
func AtLeast(text string) []string {
	level, ok := Level(text)
	if !ok {
		return nil
	}
	return Levels[slices.Index(Levels, level):]
}

// Time reads a JSON value: an RFC 3339 time, or zerolog's Unix time in any of its units, of which
// it keeps milliseconds.
func Time(raw []byte) (time.Time, bool) {
	if text, ok := rawjson.Text(raw); ok {
		at, err := time.Parse(time.RFC3339Nano, strings.ToUpper(text))
		at = at.UTC()
		return at, err == nil && at.Year() >= 1 && at.Year() <= 9999
	}
	const firstYear, lastYear = 1e12, 1e14 // in milliseconds: 2001 and 5138
	count, err := strconv.ParseInt(string(raw), 10, 64)
	if err != nil || count < 0 {
		return time.Time{}, false
	}
	if count < lastYear/1000 {
		count *= 1000
	}
	for count >= lastYear {
		count /= 1000
	}
	return time.UnixMilli(count).UTC(), count >= firstYear
}
