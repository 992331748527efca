package intake

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestIntake_AnswersIdenticalRequestsOfTwoTenantsSeparately(t *testing.T) {
	t.Parallel()
	var asking atomic.Int32
	answering, answer := context.WithCancel(t.Context())
	defer answer()
	in := &Intake{Records: func(context.Context, []*worker.Task) {}, Out: operator.Ops{
		event.OpAuditList: func(_ context.Context, r *event.Request) (event.Reply, error) {
			asking.Add(1)
			<-answering.Done()
			return operator.Records("the trail of " + r.Tenant)
		},
	}}
	settings := config.Default()
	settings.Broker.URL, settings.Log.Ship = config.Secret(testbed.AMQP(t)), false
	nodetest.Start(t, func(ctx context.Context, settings *config.Config, options node.Options) error {
		return node.Run(ctx, settings, node.Service{Name: "admin", DrainTimeout: nodetest.WaitTimeout, Check: settings.CheckClient, SetUp: func(n *node.Node) error {
			n.AddRequestPool(worker.Spec{Name: "adminBrokerOut", Key: event.KeyAdmin, Workers: 2, Handle: in.Handle})
			return nil
		}}, options)
	}, settings)

	plain, tenants := nodetest.Plain(t, settings), []string{"acme", "globex"}
	for at, tenant := range tenants {
		plain.Send(event.KeyAdmin, amqp.Publishing{
			Headers: amqp.Table{event.HeaderTenant: tenant}, ReplyTo: plain.ReplyTo, CorrelationId: tenant, Body: []byte(`{"id":"1","op":"audit.list"}`),
		})
		testbed.Eventually(t, tenant+" to be served by itself", func() bool { return int(asking.Load()) > at })
	}
	answer()
	for range tenants {
		if reply := plain.Next(); !strings.Contains(string(reply.Body), "the trail of "+reply.CorrelationId) {
			t.Errorf("%s got %s", reply.CorrelationId, reply.Body)
		}
	}
}
