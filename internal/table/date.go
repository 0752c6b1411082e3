package table

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A date holds the two readings of a cell, which differ for one like
// 03/04/2020. A reading that is no valid date is the zero time.
type date struct {
	dayFirst, monthFirst time.Time
	// dotted dates put the day first wherever they are the custom.
	dotted bool
}

func (d date) valid() bool { return !d.dayFirst.IsZero() || !d.monthFirst.IsZero() }

// IsDate reports whether text is a date, with or without a time of day.
func IsDate(text string) bool { return parseDate(text).valid() }

var (
	clockPattern = regexp.MustCompile(`(?i)(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([ap]m)? ?(?:Z|UTC|GMT)?(?:([+-]\d\d):?(\d\d)?)?$`)
	ordinal      = regexp.MustCompile(`^(\d{1,2})(?:st|nd|rd|th)$`)
)

func parseDate(text string) date {
	if len(text) < len("1/2/20") || len(text) > 64 || !strings.ContainsAny(text, "0123456789") {
		return date{}
	}
	text, clock, ok := cutClock(plain(text))
	if !ok {
		return date{}
	}
	parts := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return strings.ContainsRune("-/., ", r) })
	if len(parts) == 4 && nameIndex(parts[0], weekdays) > 0 {
		parts = parts[1:]
	}
	if len(parts) == 2 && len(text) == len("2020-01") && text[4] == '-' {
		parts = append(parts, "1")
	}
	if len(parts) != 3 {
		return date{}
	}
	a, b, c := parts[0], parts[1], parts[2]
	only := func(t time.Time) date { return date{dayFirst: t, monthFirst: t} }
	switch {
	case isDigits(a+b+c) && !oneMark(text):
		return date{}
	case len(a) == 4 && isDigits(a):
		return only(calendar(a, b, c, clock))
	case nameIndex(a, months) > 0:
		return only(calendar(c, a, b, clock))
	case nameIndex(b, months) > 0:
		return only(calendar(c, b, a, clock))
	}
	return date{dayFirst: calendar(c, b, a, clock), monthFirst: calendar(c, a, b, clock), dotted: strings.Contains(text, ".")}
}

// compactDate reads 20200331, in the years 1900 to 2099. Taken for a number it
// would make a month's last day 70 days long.
func compactDate(text string) date {
	if len(text) != len("20200331") || !isDigits(text) || text[:2] != "19" && text[:2] != "20" {
		return date{}
	}
	day := calendar(text[:4], text[4:6], text[6:], 0)
	return date{dayFirst: day, monthFirst: day}
}

// oneMark keeps three numbers, as in "1,2.20" or "1 2 20", from being a date.
func oneMark(text string) bool {
	marks := strings.Map(func(r rune) rune {
		if r >= '0' && r <= '9' {
			return -1
		}
		return r
	}, text)
	return marks == "--" || marks == "//" || marks == ".." || marks == ". . " || marks == "-"
}

// cutClock splits off a time of day, and returns it as an offset from midnight UTC.
func cutClock(text string) (day string, clock time.Duration, ok bool) {
	if !strings.Contains(text, ":") {
		return text, 0, true
	}
	m := clockPattern.FindStringSubmatch(text)
	if m == nil {
		return "", 0, false
	}
	hour, minute, second := integer(m[1]), integer(m[2]), integer(m[3])
	if hour > 24 || minute > 59 || second > 60 || m[5] != "" && hour > 12 {
		return "", 0, false
	}
	if m[5] != "" {
		hour %= 12
	}
	if strings.EqualFold(m[5], "pm") {
		hour += 12
	}
	zone := 60*integer(unsigned(m[6])) + integer(m[7])
	if strings.HasPrefix(m[6], "-") {
		zone = -zone
	}
	clock = time.Duration(3600*hour+60*(minute-zone)+second) * time.Second
	if m[4] != "" {
		clock += time.Duration(value(m[4], m[4][0]) * float64(time.Second))
	}
	return strings.TrimSuffix(text, m[0]), clock, true
}

// calendar returns the zero time if there is no such day.
func calendar(year, month, day string, clock time.Duration) time.Time {
	if !isDigits(day) {
		day = ordinal.ReplaceAllString(day, "$1")
	}
	y, m, d := integer(year), max(integer(month), nameIndex(month, months)), integer(day)
	if len(year) == 2 { // as POSIX reads it: 1969 to 2068
		y = 1969 + (y+31)%100
	}
	t := time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC)
	if !isDigits(year) || len(year) != 2 && len(year) != 4 || y < 2 || len(day) > 2 || t.Day() != d || int(t.Month()) != m {
		return time.Time{}
	}
	return t.Add(clock)
}

// integer is 0 for text that is no integer.
func integer(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

var (
	months   = strings.Fields("january february march april may june july august september october november december")
	weekdays = strings.Fields("monday tuesday wednesday thursday friday saturday sunday")
)

// nameIndex counts from 1 to the name that word spells or abbreviates, or is 0.
func nameIndex(word string, names []string) int {
	for i, name := range names {
		if len(word) >= 3 && strings.HasPrefix(name, word) {
			return i + 1
		}
	}
	return 0
}
