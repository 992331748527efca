package testbed

import (
	"testing"

	"github.com/beds-go/beds/internal/devstack/freeport"
)

// Port returns a loopback port that no other test draws before this one ends.
func Port(t testing.TB) *freeport.Claim {
	t.Helper()
	claim, err := freeport.Draw()
	if err != nil {
		t.Fatalf("testbed: %v", err)
	}
	t.Cleanup(claim.Release)
	return claim
}
