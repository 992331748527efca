package intake

import (
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// Decision is what [Intake.Admit] wants done with a request: serve it, hand it over, or answer it.
type Decision struct {
	// Serve means that the request is for this queue's pool.
	Serve bool
	// Template is that of a request to serve. It is nil for a transaction or a schema op.
	Template *template.Template

	// key is where to hand the request over, and body replaces the request unless it is nil.
	key  string
	body []byte
	// reply answers a request that is neither served nor handed over.
	reply event.Reply
}

func serve(t *template.Template) Decision { return Decision{Serve: true, Template: t} }
func handOver(key string) Decision        { return Decision{key: key} }
func answer(reply event.Reply) Decision   { return Decision{reply: reply} }
func refuse(cause *event.Error) Decision  { return answer(event.Reply{Error: cause}) }

// Settle ends a task that the pool does not serve, by answering it or handing it over.
func (d Decision) Settle(task *worker.Task) {
	if d.key == "" {
		task.Reply(d.reply)
		return
	}
	task.HandOver(d.key, d.body)
}
