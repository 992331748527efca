package system

import (
	"encoding/json"
	"os"
	"os/exec"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestApplicationAccount_ConsumesRoutedQueuesButNotInternalOnes(t *testing.T) {
	t.Parallel()
	script := exec.Command("../../deploy/create-env.sh", "--print", "rabbitmq", "dev")
	script.Env = []string{"PATH=" + os.Getenv("PATH"), "BEDS_RABBITMQ_PASSWORD=a-long-enough-password", "BEDS_RABBITMQ_APP_PASSWORD=another-long-password"}
	printed, err := script.Output()
	rig.Must(t, err)
	var definitions struct{ Permissions []json.RawMessage }
	rig.Must(t, json.Unmarshal(printed, &definitions))

	allowed := map[string]bool{
		"invoices": true, "logistics.paid": true, route.NoRouteKey("r"): true, route.TooManyHopsKey("r"): true, route.QueueKey("r"): false, route.StagingKey("far"): false,
	}
	for _, word := range route.OwnWords {
		allowed[word], allowed[word+".a.b"] = false, false
	}
	settings := config.Default()
	settings.Broker.URL = config.Secret(testbed.AMQP(t))
	owner := nodetest.Plain(t, settings)
	for name := range allowed {
		_, err := owner.QueueDeclare("dev_"+name, true, false, false, false, nil)
		rig.Must(t, err)
	}
	testbed.Permit(t, settings.Broker.URL.Reveal(), string(definitions.Permissions[1]))
	application, err := amqp.Dial(settings.Broker.URL.Reveal())
	rig.Must(t, err)
	defer application.Close()
	for name, want := range allowed {
		ch, err := application.Channel()
		rig.Must(t, err)
		if _, _, err := ch.Get("dev_"+name, false); (err == nil) != want {
			t.Errorf("reading dev_%s gives %v", name, err)
		}
	}
}
