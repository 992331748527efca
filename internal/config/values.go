package config

import (
	"errors"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/duration"
)

// Duration is a length of time written as Go writes one, or in days: "90d", "1d12h".
type Duration = duration.Duration

const day = Duration(24 * time.Hour)

// Bytes is a size, written as an integer or with a unit: "1GiB", "500MB".
type Bytes int64

var (
	sizeForm  = regexp.MustCompile(`^(\d{1,19}(?:\.\d{1,2})?) ?([a-z]*)$`)
	sizeUnits = map[string]int64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
	errSize = errors.New(`want a whole number of bytes, or a size such as "256MiB", "1GiB" or "500MB"`)
)

// String uses the largest binary unit that keeps the size exact.
func (b Bytes) String() string {
	count, unit := int64(b), "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if count == 0 || count%1024 != 0 {
			break
		}
		count, unit = count/1024, larger
	}
	return strconv.FormatInt(count, 10) + unit
}

// MarshalText gives a form that UnmarshalText reads.
func (b Bytes) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText reads a size, and refuses one that is not a whole number of bytes. It takes at most two
// decimals, because in some countries "1.024MB" means 1024 MB.
func (b *Bytes) UnmarshalText(text []byte) error {
	parts := sizeForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(string(text))))
	if parts == nil || sizeUnits[parts[2]] == 0 {
		return errSize
	}
	size, _ := new(big.Rat).SetString(parts[1]) //nolint:gosec // sizeForm bounds the digits.
	size.Mul(size, big.NewRat(sizeUnits[parts[2]], 1))
	if !size.IsInt() || !size.Num().IsInt64() {
		return errSize
	}
	*b = Bytes(size.Num().Int64())
	return nil
}

// Scope is a list of names, in which "*" stands for all.
type Scope []string

// All reports whether the scope admits every name.
func (s Scope) All() bool { return slices.Contains(s, "*") }

// Allows reports whether the scope admits a name, in any letter case.
func (s Scope) Allows(name string) bool { return s.All() || s.Names(name) }

// Names reports whether the scope lists the name itself, in any letter case. Unlike Allows, it ignores "*".
func (s Scope) Names(name string) bool {
	return slices.ContainsFunc(s, func(allowed string) bool { return strings.EqualFold(allowed, name) })
}

// UnmarshalText lets a file say "*" in place of a list.
func (s *Scope) UnmarshalText(text []byte) error {
	if string(text) != "*" {
		return errors.New(`want a list of names, or "*" for all`)
	}
	*s = Scope{"*"}
	return nil
}
