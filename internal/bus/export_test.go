package bus

import (
	"fmt"
	"maps"
	"slices"

	"github.com/beds-go/beds/internal/config"
)

// Unconnected returns a bus that can name and describe queues, but not reach them.
func Unconnected(settings config.Broker) *Bus { return &Bus{config: settings} }

// Declarations describes the queue and then each of its lanes, as they are declared to RabbitMQ.
func (q Queue) Declarations() []string {
	lines := []string{q.main().describe()}
	for _, l := range append(q.bus.delayLanes(), deadLane) {
		lines = append(lines, q.lane(l).describe())
	}
	for _, l := range q.stepLanes() {
		lines = append(lines, q.step(l).describe())
	}
	return lines
}

// describe gives the name, the bindings and the sorted arguments. A number shows its Go type, which
// decides its AMQP type.
func (d declaration) describe() string {
	line := fmt.Sprintf("%s %s%v", d.name, d.exchange, d.keys)
	for _, name := range slices.Sorted(maps.Keys(d.arguments)) {
		value := d.arguments[name]
		if _, isText := value.(string); !isText {
			value = fmt.Sprintf("%T(%v)", value, value)
		}
		line += fmt.Sprintf(" %s=%v", name, value)
	}
	return line
}
