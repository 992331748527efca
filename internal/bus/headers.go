package bus

import (
	"maps"
	"slices"

	amqp "github.com/rabbitmq/amqp091-go"
)

// maxHeaderBytes limits the headers of a republished message. All headers must fit in one frame of
// 128 KiB, or RabbitMQ closes the connection. The difference is room for those that a lane adds.
const maxHeaderBytes = 112 << 10

// RoutingKey returns the key that the message was last published with.
func (d *Delivery) RoutingKey() string { return d.raw.RoutingKey }

// Properties returns the message in a form that can be published again. The caller may change its headers.
func (d *Delivery) Properties() amqp.Publishing { return d.message(d.Whole(), "", "").Publishing }

// Whole returns the entire delivery as a Part.
func (d *Delivery) Whole() Part { return Part{Body: d.raw.Body, MessageID: d.raw.MessageId} }

// SetHeader adds a header to whatever is republished from the delivery.
func (d *Delivery) SetHeader(name, value string) {
	if d.raw.Headers == nil {
		d.raw.Headers = amqp.Table{}
	}
	d.raw.Headers[name] = value
}

// FitHeaders drops the largest headers if the delivery could not otherwise be republished. It returns
// the approximate size of all the headers before that.
func (d *Delivery) FitHeaders() (bytes int) { return fit(d.raw.Headers) }

// fit drops the largest headers until the rest fit in a frame, and returns their size before that.
// Otherwise the message would close the publishing connection each time it was delivered.
func fit(headers amqp.Table) (bytes int) {
	if bytes = wireBytes(headers); bytes <= maxHeaderBytes {
		return bytes
	}
	left := bytes
	for _, name := range slices.SortedFunc(maps.Keys(headers), func(a, b string) int { return wireBytes(headers[b]) - wireBytes(headers[a]) }) {
		if left > maxHeaderBytes {
			left -= wireBytes(name) + wireBytes(headers[name])
			delete(headers, name)
		}
	}
	return bytes
}

// wireBytes returns an upper bound on the encoded size of a header's value.
func wireBytes(value any) (bytes int) {
	const overhead = 9
	switch v := value.(type) {
	case string:
		bytes = len(v)
	case []byte:
		bytes = len(v)
	case []any:
		for _, element := range v {
			bytes += wireBytes(element)
		}
	case amqp.Table:
		for name, member := range v {
			bytes += wireBytes(name) + wireBytes(member)
		}
	}
	return bytes + overhead
}
