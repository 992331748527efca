//go:build !compose

package deploy_test

import (
	"testing"

	"github.com/beds-go/beds/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }
