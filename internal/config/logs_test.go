package config

import "testing"

func TestSyslogEndpoint(t *testing.T) {
	t.Parallel()
	for target, want := range map[string]string{
		"udp://logs": "udp logs:514", "TLS://[::1]": "tls [::1]:6514", "tcp://logs:601": "tcp logs:601",
		"logs:514": " ", "http://logs": " ", "tcp://:514": " ", "tcp://logs:0": " ", "tcp://logs:70000": " ", "tcp://me@logs": " ", "udp://logs/x": " ",
	} {
		c := Default()
		c.Admin.Syslog.Target = target
		transport, address, _ := c.Admin.Syslog.Endpoint()
		if err := c.validate(); transport+" "+address != want || (err == nil) != (want != " ") {
			t.Errorf("%s gave %s %s, %v", target, transport, address, err)
		}
	}
	c := Default()
	c.Admin.Syslog.Target, c.Admin.Syslog.TLS.ServerName = "tcp://logs", "logs"
	if c.validate() == nil {
		t.Error("TLS settings would be ignored, and logs sent in the clear")
	}
}
