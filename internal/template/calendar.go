package template

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	maxSecondDigits = 6
	maxClockHours   = 838
)

var (
	// calendarForm also matches dates that do not exist, like 2030-00-00, because MariaDB can hold them.
	calendarForm = regexp.MustCompile(`^\d{4}-(0\d|1[0-2])-([0-2]\d|3[01])T([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?Z$`)
	clockForm    = regexp.MustCompile(`^(-?)(\d{1,3}):([0-5]\d):([0-5]\d)(\.\d+)?$`)
)

func (f *Field) parseCalendar(text string) (Value, error) {
	if f.Type == Date {
		if !calendarForm.MatchString(text + "T00:00:00Z") {
			return Value{}, errMisspelled
		}
		return TextValue(text), nil
	}
	text = strings.ToUpper(text)
	var whole string
	if calendarForm.MatchString(text) {
		whole = strings.Replace(text[:len(time.DateTime)], "T", " ", 1)
	} else if at, err := time.Parse(time.RFC3339Nano, text); err != nil {
		return Value{}, errMisspelled
	} else if whole = at.UTC().Format(time.DateTime); len(whole) != len(time.DateTime) {
		return Value{}, errOutOfRange
	}
	fraction := strings.TrimRight(secondFraction(text), "0")
	if f.Scale > 0 {
		whole += "." + (fraction + strings.Repeat("0", f.Scale))[:f.Scale]
	}
	if len(fraction) > f.Scale {
		return TextValue(whole), errInexact
	}
	return TextValue(whole), nil
}

// secondFraction returns the digits after the point of a valid RFC 3339 time.
func secondFraction(text string) string {
	point := strings.IndexAny(text, ".,")
	if point < 0 {
		return ""
	}
	fraction := text[point+1:]
	return fraction[:strings.IndexAny(fraction, "Zz+-")]
}

func isRealOrZeroDate(text string) bool {
	date := text[:len(time.DateOnly)]
	_, err := time.Parse(time.DateOnly, date)
	return err == nil || strings.Contains(date, "-00")
}

func parseClock(text string, scale int) (Value, error) {
	parts := clockForm.FindStringSubmatch(text)
	if parts == nil {
		return Value{}, errMisspelled
	}
	seconds := 0
	for _, part := range parts[2:5] {
		n, _ := strconv.Atoi(part) // clockForm admits only digits.
		seconds = 60*seconds + n
	}
	if seconds/3600 > maxClockHours {
		return Value{}, errOutOfRange
	}
	scaled, err := parseScaled(parts[1]+strconv.Itoa(seconds)+parts[5], scale)
	return IntValue(scaled), err
}

func appendClock(dst []byte, scaled int64, scale int) []byte {
	if scaled < 0 {
		dst = append(dst, '-')
		scaled = -scaled
	}
	unit := powerOfTen(scale).Int64()
	seconds := scaled / unit
	dst = fmt.Appendf(dst, "%02d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
	if scale == 0 {
		return dst
	}
	return fmt.Appendf(dst, ".%0*d", scale, scaled%unit)
}
