package template

import (
	"errors"
	"testing"
)

func TestFormsReadAndWriteText(t *testing.T) {
	t.Parallel()
	const uuid = "123e4567-e89b-12d3-a456-426614174000"
	for _, c := range []struct {
		name        string
		kind        Type
		options     string
		text, wants string
		err         error
	}{
		{"wide holds the largest unsigned", Integer, ", unsigned = true", "18446744073709551615", "18446744073709551615", nil},
		{"wide refuses extra digits", Decimal, ", precision = 30, scale = 1", "0.15", "", errInexact},
		{"calendar holds a zero date", Date, "", "2030-00-00", "2030-00-00", nil},
		{"calendar converts to UTC", DateTime, ", scale = 2", "2030-01-31T13:00:00.5+01:00", "2030-01-31T12:00:00.50Z", nil},
		{"calendar refuses extra digits", DateTime, "", "2030-01-31T12:00:00.5Z", "", errInexact},
		{"clock holds a negative span", Time, ", scale = 1", "-100:02:03.5", "-100:02:03.5", nil},
		{"clock refuses too many hours", Time, "", "839:00:00", "", errOutOfRange},
		{"single writes its shortest text", Float, ", bits = 32", "0.1", "0.1", nil},
		{"single refuses overflow", Float, ", bits = 32", "1e39", "", errOutOfRange},
		{"single refuses underflow", Float, ", bits = 32", "1e-60", "", errOutOfRange},
		{"formatted is held in lower case", String, `, format = "uuid"`, "123E4567" + uuid[8:], uuid, nil},
		{"formatted refuses other text", String, `, format = "uuid"`, "123", "", errMisspelled},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			f, err := declareField(c.kind, c.options, false)
			if err != nil {
				t.Fatal(err)
			}
			v, err := f.ParseText(c.text)
			if !errors.Is(err, c.err) {
				t.Fatalf("got the error %v, want %v", err, c.err)
			}
			if err != nil {
				return
			}
			if got := string(f.AppendText(nil, v)); got != c.wants {
				t.Errorf("got %s, want %s", got, c.wants)
			}
		})
	}
}
