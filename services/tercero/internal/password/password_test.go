package password

import (
	"context"
	"errors"
	"strings"
	"testing"
)

func TestMatches(t *testing.T) {
	var turn Turn
	hash := turn.Hash("caf\u00e9 au lait")
	cases := []struct {
		name, password, hash string
		want                 bool
		wantErr              error
	}{
		{"accepts the password", "caf\u00e9 au lait", hash, true, nil},
		{"accepts another encoding of an accent", "cafe\u0301 au lait", hash, true, nil},
		{"rejects another password", "cafe au lait", hash, false, nil},
		{"rejects every password without a hash", "", "", false, nil},
		{"reports another algorithm", "x", strings.Replace(hash, "argon2id", "argon2i", 1), false, errDamaged},
		{"reports a cost of no passes", "x", strings.Replace(hash, "t=2", "t=0", 1), false, errDamaged},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			got, err := turn.Matches(c.password, c.hash)
			if got != c.want || !errors.Is(err, c.wantErr) {
				t.Errorf("got %v, %v; want %v, %v", got, err, c.want, c.wantErr)
			}
		})
	}
}

func TestAwait_WaitsForAFreeHasher(t *testing.T) {
	hashers := make(Hashers, 1)
	turn, err := hashers.Await(t.Context())
	if err != nil {
		t.Fatal(err)
	}

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := hashers.Await(cancelled); !errors.Is(err, context.Canceled) {
		t.Fatalf("with no hasher free, Await returned %v", err)
	}

	turn.End()
	if _, err := hashers.Await(t.Context()); err != nil {
		t.Errorf("after End, Await returned %v", err)
	}
}
