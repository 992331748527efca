package cluster

import (
	"slices"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestChoose(t *testing.T) {
	t.Parallel()
	nodes := []Report{
		{Node: "app-1", Service: "appServer", State: Ready, Templates: "ab12", Pools: []Pool{{Name: "wBroker", Key: event.KeyRelWrite}}},
		{Node: "app-2", Service: "appServer", State: Down},
		{Node: "admin-1", Service: AdminService, State: Ready},
	}
	for _, c := range []struct {
		name string
		op   event.Op
		args Args
		want []string
		code event.Code
	}{
		{"all means every live node", event.OpNodeStatus, Args{Node: "all"}, []string{"app-1", "admin-1"}, ""},
		{"a service matches in any letter case", event.OpNodeStatus, Args{Node: "APPSERVER"}, []string{"app-1"}, ""},
		{"a pool narrows the choice", event.OpNodePause, Args{Node: "all", Pool: event.KeyRelWrite}, []string{"app-1"}, ""},
		{"a reload skips nodes without templates", event.OpNodeReload, Args{Node: "all"}, []string{"app-1"}, ""},
		{"a node is required", event.OpNodeStatus, Args{}, nil, event.CodeInvalid},
		{"an unknown node is not found", event.OpNodeStatus, Args{Node: "app-3"}, nil, event.CodeNotFound},
		{"an unknown pool is not found", event.OpNodePause, Args{Node: "app-1", Pool: "rBroker"}, nil, event.CodeNotFound},
		{"a node that is down is unavailable", event.OpNodeStatus, Args{Node: "app-2"}, nil, event.CodeUnavailable},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			chosen, cause := choose(nodes, c.op, c.args)
			var names []string
			for _, node := range chosen {
				names = append(names, node.Node)
			}
			var code event.Code
			if cause != nil {
				code = cause.Code
			}
			if !slices.Equal(names, c.want) || code != c.code {
				t.Errorf("chose %v with the code %q; want %v and %q", names, code, c.want, c.code)
			}
		})
	}
}
