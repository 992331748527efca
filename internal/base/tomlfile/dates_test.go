package tomlfile

import "testing"

func TestParseKeepsDatesAndTimesAsWritten(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"2030-01-31", "12:00:00", "2030-01-31T12:00:00", "2030-01-31 12:00:00.250+01:00"} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			root, err := Parse("a.toml", []byte("at = "+text))
			if err != nil {
				t.Fatal(err)
			}
			if node := root.Child("at"); node.Kind != DateTime || node.Text != text {
				t.Errorf("got %s, %q", node.Kind, node.Text)
			}
		})
	}
}
