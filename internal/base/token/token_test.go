package token

import (
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	t.Parallel()
	text, proof := Login.New()
	t.Run("gives the proof that New gave", func(t *testing.T) {
		t.Parallel()
		got, ok := Login.Read(text)
		if !ok || got != proof || !got.Matches(proof.Digest) {
			t.Errorf("got %+v, %t; want %+v", got, ok, proof)
		}
	})
	for name, bad := range map[string]string{
		"another kind": strings.Replace(text, string(Login), string(Reset), 1),
		"short text":   text[:len(text)-1],
		"long text":    text + "A",
		"bad letter":   text[:20] + "!" + text[21:],
		"empty text":   "",
	} {
		t.Run("refuses "+name, func(t *testing.T) {
			t.Parallel()
			if got, ok := Login.Read(bad); ok {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestNextDependsOnTheOldTokenAndTheSalt(t *testing.T) {
	t.Parallel()
	old, before := Login.New()
	next, after := Login.Next(old, before.ID, "salt")
	if after.ID != before.ID || after.Matches(before.Digest) {
		t.Errorf("got %+v after %+v, want the same id and a new digest", after, before)
	}
	if again, _ := Login.Next(old, before.ID, "salt"); again != next {
		t.Error("the same token and salt gave another token")
	}
	if other, _ := Login.Next(old, before.ID, "pepper"); other == next {
		t.Error("another salt gave the same token")
	}
	if other, _ := Login.Next(next, before.ID, "salt"); other == next {
		t.Error("another old token gave the same token")
	}
}

func TestMatchesRefusesAnEmptyDigest(t *testing.T) {
	t.Parallel()
	if (Proof{}).Matches("") {
		t.Error("an empty proof matches an empty digest")
	}
}
