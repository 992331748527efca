package link

import (
	"crypto/rand"

	amqp "github.com/rabbitmq/amqp091-go"
)

// DeclareLive makes a queue that ends with its connection, and drops its oldest messages when it is
// full. RabbitMQ sends those to a second queue, so a delivery on dropped means that messages were lost.
func DeclareLive(ch *amqp.Channel, exchange string, messages, bytes int64) (queue amqp.Queue, dropped <-chan amqp.Delivery, err error) {
	key := "missed." + rand.Text()
	overflow, err := ch.QueueDeclare("", false, true, true, false, amqp.Table{"x-queue-type": amqp.QueueTypeClassic, "x-max-length": int64(1)})
	if err == nil {
		err = ch.QueueBind(overflow.Name, key, exchange, false, nil)
	}
	if err == nil {
		err = ch.Qos(1, 0, false)
	}
	if err == nil {
		dropped, err = ch.Consume(overflow.Name, "", false, false, false, false, nil)
	}
	if err != nil {
		return queue, nil, err
	}
	queue, err = ch.QueueDeclare("", false, true, true, false, amqp.Table{
		"x-queue-type": amqp.QueueTypeClassic, "x-max-length": messages, "x-max-length-bytes": bytes,
		"x-dead-letter-exchange": exchange, "x-dead-letter-routing-key": key,
	})
	return queue, dropped, err
}
