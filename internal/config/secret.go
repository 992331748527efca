package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Secret is a password, a key, or an address that holds one. However it is
// printed or encoded, the secret part is hidden.
type Secret string

const hidden = "xxxxx"

const (
	hostForm  = `(?:\[[0-9A-Fa-f:.]+\]|[\w.%-]*)(?::\d{1,5})?`
	loginForm = `(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?`
)

// A login runs to the last "@", so a password that was not escaped is still hidden whole.
var (
	urlForm = regexp.MustCompile(`^(?:amqps?|mongodb(?:\+srv)?)://` + loginForm +
		`(?P<hosts>` + hostForm + `(?:,` + hostForm + `)*)(?:[/?][^@]*)?$`)
	dsnForm      = regexp.MustCompile(`^` + loginForm + `(?:tcp[46]?|unix)\([^()@]*\)/[^@]*$`)
	secretOption = regexp.MustCompile(`(?i)([?&;][^=&;?]*(?:pass|secret|token|properties)[^=&;?]*=)[^&]*`)
)

// Reveal returns the secret itself.
func (s Secret) Reveal() string { return string(s) }

// String returns a URL or DSN with its passwords hidden. Any other secret is hidden whole.
func (s Secret) String() string {
	if s == "" {
		return ""
	}
	text := secretOption.ReplaceAllString(string(s), "${1}"+hidden)
	for _, form := range []*regexp.Regexp{urlForm, dsnForm} {
		found := form.FindStringSubmatchIndex(text)
		if found == nil {
			continue
		}
		at := 2 * form.SubexpIndex("password")
		if found[at] < 0 {
			return text
		}
		return text[:found[at]] + hidden + text[found[at+1]:]
	}
	return hidden
}

// GoString hides the secret from %#v.
func (s Secret) GoString() string { return strconv.Quote(s.String()) }

// Format hides the secret from every verb, also one that does not suit a string.
func (s Secret) Format(state fmt.State, verb rune) {
	_, _ = fmt.Fprintf(state, fmt.FormatString(state, verb), s.String())
}

// MarshalText hides the secret from JSON, TOML and structured logs.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// part returns the "user", "password" or, of a URL, the "hosts" of an address, as written.
func (s Secret) part(name string) string {
	form := dsnForm
	if urlForm.MatchString(string(s)) {
		form = urlForm
	}
	found := form.FindStringSubmatch(string(s))
	if at := form.SubexpIndex(name); found != nil && at >= 0 {
		return strings.TrimSpace(found[at])
	}
	return ""
}

// Hosts returns the hosts of a URL, as written. They are no secret.
func (s Secret) Hosts() string { return s.part("hosts") }
