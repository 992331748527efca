package route

import (
	"fmt"
	"maps"
	"strings"

	"github.com/beds-go/beds/internal/route/selector"
	"github.com/beds-go/beds/pkg/event"
)

const (
	ownHeaders = "beds-"
	// HeaderKey keeps the routing key that a message was published with, on its way through queues.
	HeaderKey = "beds-route-key"
	// headerActor holds, as JSON, the actor of a message whose body was rewritten. "null" means a trusted service.
	headerActor  = "beds-route-actor"
	headerTenant = "tenant"

	// maxHeaderBytes keeps the headers well within one AMQP frame, which they must fit.
	maxHeaderBytes     = 32 << 10
	maxHeaderNameBytes = 255
)

// DropLaneHeaders removes BEDS's own headers, except those that a copy carries to its target.
func DropLaneHeaders(headers map[string]any) {
	maps.DeleteFunc(headers, func(name string, _ any) bool {
		return strings.HasPrefix(name, ownHeaders) && name != headerActor && name != HeaderKey && name != event.HeaderHops
	})
}

// setHeaders applies changes to headers; a nil value removes a header. It refuses BEDS's own headers,
// the tenant, and CC and BCC, which would make RabbitMQ send the message to further routing keys.
func setHeaders(headers, changes map[string]any) error {
	size := 0
	for name, value := range changes {
		if strings.HasPrefix(name, ownHeaders) || name == headerTenant || name == "CC" || name == "BCC" {
			return fmt.Errorf("the header %.64q cannot be changed", name)
		}
		header, bytes, err := selector.ToHeader(value)
		size += len(name) + bytes
		switch {
		case err != nil:
			return fmt.Errorf("the header %.64q %w", name, err)
		case name == "" || len(name) > maxHeaderNameBytes:
			return fmt.Errorf("a header's name must be 1 to %d bytes", maxHeaderNameBytes)
		case size > maxHeaderBytes:
			return fmt.Errorf("the headers come to more than %d bytes", maxHeaderBytes)
		}
		if header == nil {
			delete(headers, name)
		} else {
			headers[name] = header
		}
	}
	return nil
}
