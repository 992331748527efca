package datafile

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var (
	errNotADate = errors.New("is not a date")

	clockForm   = regexp.MustCompile(`(?:t|,? +(?:at )?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9})0*)?)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?$`)
	weekdayForm = regexp.MustCompile(`^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +`)
	ordinalForm = regexp.MustCompile(`^(\d{1,2})(st|nd|rd|th)$`)
	serialForm  = regexp.MustCompile(`^\d{1,6}([.,]\d+)?$`)
	months      = strings.Fields("january february march april may june july august september october november december")
)

// moment is a date or time, split into its parts.
type moment struct {
	// open means that the text does not show which part is which, as in 03/04/2025. The parts are
	// then held as if the day came first.
	year, month, day int
	open             bool
	shortYear        bool

	clock  time.Duration
	zoned  bool
	offset time.Duration
}

// readStandard is the fast path for RFC 3339 times and dates.
func readStandard(text string) (at time.Time, zoned, ok bool) {
	if len(text) < len(time.DateOnly) || len(text) > len("2006-01-02T15:04:05.999999999Z") || text[4] != '-' {
		return at, false, false
	}
	layout := time.DateOnly
	if zoned = len(text) > len(layout); zoned {
		layout = time.RFC3339Nano
	}
	at, err := time.Parse(layout, text)
	return at, zoned, err == nil
}

// splitMoment parses a date, with an optional time, in any of the supported spellings.
func splitMoment(text string) (m moment, ok bool) {
	const longest = 64
	if at, zoned, ok := readStandard(text); ok {
		_, offset := at.Zone()
		m = moment{year: at.Year(), month: int(at.Month()), day: at.Day(), zoned: zoned, offset: time.Duration(offset) * time.Second}
		m.clock = at.Sub(time.Date(m.year, at.Month(), m.day, 0, 0, 0, 0, at.Location()))
		return m, true
	}
	if len(text) > longest {
		return m, false
	}
	text = strings.Join(strings.Fields(strings.ToLower(text)), " ")
	if strings.Contains(text, ":") {
		match := clockForm.FindStringSubmatch(text)
		if match == nil || !m.readClock(match[1:]) {
			return m, false
		}
		text = strings.TrimSuffix(text, match[0])
	}
	if text != "" && text[0] > '9' {
		text = weekdayForm.ReplaceAllString(text, "")
	}
	if len(text) == len("20060102") && isDigits(text) {
		text = text[:4] + "-" + text[4:6] + "-" + text[6:]
	}
	parts := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" ,./-年月日", r) })
	return m, len(parts) == 3 && m.readDate(parts)
}

// readClock reads the groups that clockForm matched, and reports whether they are a valid time.
func (m *moment) readClock(parts []string) bool {
	hour, minute, second := atoi(parts[0]), atoi(parts[1]), atoi(parts[2])
	if half := parts[4]; half != "" {
		if hour < 1 || hour > 12 {
			return false
		}
		hour %= 12
		if half == "p" {
			hour += 12
		}
	}
	m.clock = time.Duration(hour*3600+minute*60+second)*time.Second + time.Duration(atoi((parts[3] + "000000000")[:9]))
	m.zoned = parts[5] != ""
	if offset := strings.ReplaceAll(strings.TrimLeft(parts[5], "zutcgm"), ":", ""); offset != "" {
		hours, minutes := atoi(offset[1:3]), atoi(offset[3:])
		m.offset = time.Duration(hours*60+minutes) * time.Minute
		if offset[0] == '-' {
			m.offset = -m.offset
		}
		if hours > 23 || minutes > 59 {
			return false
		}
	}
	return hour < 24 && minute < 60 && second < 60
}

// readDate reads a date's three parts. The month may be a name, and the day an ordinal.
func (m *moment) readDate(parts []string) bool {
	named := -1
	for at, part := range parts {
		if isDigits(part) {
			continue
		}
		if match := ordinalForm.FindStringSubmatch(part); match != nil {
			parts[at] = match[1]
			continue
		}
		month := slices.IndexFunc(months, func(name string) bool { return len(part) >= 3 && strings.HasPrefix(name, part) })
		if month < 0 || named >= 0 || at == 2 {
			return false
		}
		named = at
		parts[at] = strconv.Itoa(month + 1)
	}
	var year, month, day string
	switch {
	case len(parts[0]) == 4:
		year, month, day = parts[0], parts[1], parts[2]
	case named == 0:
		month, day, year = parts[0], parts[1], parts[2]
	default:
		day, month, year = parts[0], parts[1], parts[2]
		m.open = named < 0
	}
	m.year = atoi(year)
	m.month = atoi(month)
	m.day = atoi(day)
	m.shortYear = len(year) == 2
	return (len(year) == 4 || m.shortYear) && len(month) <= 2 && len(day) <= 2
}

// in reads an open moment's parts in the given order, and reports whether they make a valid date.
// A moment that is not open is only validated.
func (m moment) in(order DateOrder) (moment, bool) {
	switch {
	case !m.open:
	case order == MonthFirst:
		m.month, m.day = m.day, m.month
	case order == YearFirst && m.shortYear:
		m.year, m.day = m.day, m.year
	case order == YearFirst:
		return m, false
	}
	year := m.year
	if m.shortYear {
		year += 2000
	}
	date := time.Date(year, time.Month(m.month), m.day, 0, 0, 0, 0, time.UTC)
	return m, int(date.Month()) == m.month && date.Day() == m.day
}

func isZeroDate(text string) bool {
	return len(text) >= len(time.DateOnly) && text[4] == '-' && text[7] == '-' && (text[5:7] == "00" || text[8:10] == "00")
}

// readTime converts a time of day like "1:05 PM" to BEDS's form. Other text is returned unchanged,
// for BEDS to check.
func readTime(text string) string {
	spaced := " " + strings.ToLower(text)
	var m moment
	match := clockForm.FindStringSubmatch(spaced)
	if match == nil || match[0] != spaced || !m.readClock(match[1:]) || m.zoned {
		return text
	}
	return time.Time{}.Add(m.clock).Format("15:04:05.999999999")
}

// atoi converts a short run of digits. It returns 0 for "".
func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

// readSerial converts a spreadsheet's serial date, a count of days, and rounds it to the second.
func readSerial(text string, system int) (m moment, ok bool) {
	const firstReliable = 61 // The 1900 system counts 29 February 1900, a day that did not exist.
	days, fraction, _ := strings.Cut(strings.Replace(text, ",", ".", 1), ".")
	epoch := time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
	if system == 1904 {
		epoch = time.Date(1904, time.January, 1, 0, 0, 0, 0, time.UTC)
	}
	clock := (time.Duration(atoi((fraction + "000000000")[:9])) * 86400).Round(time.Second)
	at := epoch.AddDate(0, 0, atoi(days)).Add(clock)
	m = moment{year: at.Year(), month: int(at.Month()), day: at.Day(), clock: clock % (24 * time.Hour)}
	return m, system == 1904 || atoi(days) >= firstReliable
}

// readMoment converts text to a date in BEDS's form or, with withTime, to an instant in UTC.
func readMoment(text string, withTime bool, order DateOrder, o *Options) (string, error) {
	m, ok := splitMoment(text)
	if !ok && serialForm.MatchString(text) {
		if o.SerialDates == 0 {
			return "", errors.New("is not a date; if it is a spreadsheet's count of days, give --serial-dates")
		}
		m, ok = readSerial(text, o.SerialDates)
	}
	if !ok {
		return "", errNotADate
	}
	placed, ok := m.in(order)
	switch {
	case !ok && m.open && o.DateOrder != "":
		return "", errors.New("is not a date in the order that --date-order names")
	case !ok && order == MonthFirst:
		placed, ok = m.in(DayFirst)
	case !ok:
		placed, ok = m.in(MonthFirst)
	}
	m = placed
	if m.shortYear {
		m.year = o.FirstYear + ((m.year-o.FirstYear)%100+100)%100
	}
	date := time.Date(m.year, time.Month(m.month), m.day, 0, 0, 0, 0, time.UTC)
	switch {
	case !ok || date.Day() != m.day:
		return "", errNotADate
	case !withTime && (m.clock != 0 || m.offset != 0):
		return "", errors.New("has a time of day or an offset, and the field holds only a date")
	case !withTime:
		return date.Format(time.DateOnly), nil
	case m.zoned:
		return date.Add(m.clock - m.offset).Format(time.RFC3339Nano), nil
	}
	return inZone(date.Add(m.clock), o.Zone)
}

// inZone converts a wall-clock time in a zone to UTC. It refuses a time that a change of the clocks
// skips or repeats.
func inZone(wall time.Time, zone *time.Location) (string, error) {
	if zone == nil {
		return "", errors.New("has no time zone; give --timezone")
	}
	var found []time.Time
	for _, days := range [...]int{-1, 1} {
		_, offset := wall.AddDate(0, 0, days).In(zone).Zone()
		at := wall.Add(-time.Duration(offset) * time.Second)
		if _, actual := at.In(zone).Zone(); actual == offset && !slices.ContainsFunc(found, at.Equal) {
			found = append(found, at)
		}
	}
	if len(found) != 1 {
		return "", errors.New("is skipped or repeated when the clocks change in " + zone.String() + "; add its offset, like +01:00")
	}
	return found[0].Format(time.RFC3339Nano), nil
}
