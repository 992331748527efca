package freeport

import (
	"net"
	"testing"
)

func claimed(t *testing.T) *Claim {
	t.Helper()
	claim, err := Draw()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(claim.Release)
	return claim
}

func TestDraw_SkipsAClaimedPortThoughNothingListens(t *testing.T) {
	claim := claimed(t)
	if !IsFree(claim.Port) {
		t.Fatal("the owner cannot listen on its port")
	}
	if _, err := draw(claim.Port, claim.Port); err == nil {
		t.Fatal("the port was given out twice")
	}
	claim.Release()
	again, err := draw(claim.Port, claim.Port)
	if err != nil {
		t.Fatal("a released port was not given out:", err)
	}
	again.Release()
}

func TestDraw_SkipsAPortInUse(t *testing.T) {
	claim := claimed(t)
	listener, err := net.Listen("tcp", claim.Address())
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	claim.Release()
	if _, err := draw(claim.Port, claim.Port); err == nil {
		t.Fatal("a port with a listener was given out")
	}
}
