package link

import (
	"errors"
	"fmt"
	"strings"
)

// Why a publish failed. After any of these but ErrUnknown, RabbitMQ does not have the message.
var (
	ErrUnroutable   = errors.New("no queue is bound to the routing key")
	ErrRefused      = errors.New("RabbitMQ refused the message")
	ErrBlocked      = errors.New("RabbitMQ has blocked publishers")
	ErrDisconnected = errors.New("not connected to RabbitMQ")
	ErrUnknown      = errors.New("RabbitMQ did not confirm the message, and may or may not have it")
)

// ErrDenied means that the login, the vhost or a certificate was refused. Trying again will not help.
var ErrDenied = errors.New("access denied")

// NoQueue explains ErrUnroutable for a routing key, naming the node to start.
func NoQueue(key string) string {
	node := "beds-appserver"
	switch {
	case key == "log" || strings.HasPrefix(key, "adm"):
		node = "beds-admin"
	case strings.HasPrefix(key, "route."):
		return fmt.Sprintf("no queue takes %s in this vhost: set that route again, and start beds-segundo", key)
	case key == "mig" || strings.HasPrefix(key, "routes."):
		node = "beds-segundo"
	case strings.Contains(key, ".tenant."):
	case strings.HasSuffix(key, ".user") || strings.HasSuffix(key, ".session"):
		node = "beds-tercero"
	}
	return fmt.Sprintf("no queue takes %s in this vhost yet: start %s with that key's pool", key, node)
}
