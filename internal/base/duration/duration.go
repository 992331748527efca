// Package duration is a length of time as files spell it.
package duration

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Duration is a length of time written as Go writes one, or in days: "90d", "1d12h".
type Duration time.Duration

const day = Duration(24 * time.Hour)

var (
	leadingDays = regexp.MustCompile(`^(\d+)d(\d.*)?$`)
	errDuration = errors.New(`want a duration with a unit, such as "250ms", "5s", "10m", "24h" or "90d"`)
)

// Std returns the duration as the standard library's type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// String spells the duration without empty units: "30d", "1m", "1m30s".
func (d Duration) String() string {
	if d > day && d%day == 0 {
		return strconv.FormatInt(int64(d/day), 10) + "d"
	}
	text := d.Std().String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// MarshalText gives a form that UnmarshalText reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText refuses a number without a unit, other than 0.
func (d *Duration) UnmarshalText(text []byte) error {
	rest := strings.TrimSpace(string(text))
	var days time.Duration
	if parts := leadingDays.FindStringSubmatch(rest); parts != nil {
		count, err := strconv.ParseInt(parts[1], 10, 64)
		if err != nil || count > math.MaxInt64/int64(day) {
			return errDuration
		}
		days = time.Duration(count * int64(day))
		rest = "0" + parts[2]
	}
	parsed, err := time.ParseDuration(rest)
	if err != nil || parsed > math.MaxInt64-days {
		return errDuration
	}
	*d = Duration(days + parsed)
	return nil
}
