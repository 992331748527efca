package clip

import "testing"

func TestClip(t *testing.T) {
	for name, c := range map[string]struct{ text, to, within string }{
		"text that fits":           {"abcd", "abcd", "abcd"},
		"text that does not":       {"abcde", "abcd…", "abcd"},
		"a cut inside a character": {"abcé", "abc…", "abc"},
		"a byte that is not UTF-8": {"a\xffb", "a\uFFFDb", "ab"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := To(c.text, 4); got != c.to {
				t.Errorf("To gives %q, want %q", got, c.to)
			}
			if got := Within(c.text, 4); got != c.within {
				t.Errorf("Within gives %q, want %q", got, c.within)
			}
		})
	}
}
