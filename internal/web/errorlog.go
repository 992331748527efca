package web

import (
	"log"
	"strings"

	"github.com/rs/zerolog"
)

// ErrorLog returns a logger for http.Server, which reports failed handshakes, failed accepts and panics.
func ErrorLog(to zerolog.Logger) *log.Logger { return log.New(serverLog{to}, "", 0) }

type serverLog struct{ log zerolog.Logger }

func (s serverLog) Write(line []byte) (int, error) {
	message := strings.TrimSpace(string(line))
	level := zerolog.WarnLevel
	switch {
	case strings.HasPrefix(message, "http: TLS handshake error"):
		// Every port scan and TCP health check causes one.
		level = zerolog.DebugLevel
	case strings.Contains(message, "panic serving"):
		level = zerolog.ErrorLevel
	}
	s.log.WithLevel(level).Msg(message)
	return len(line), nil
}
