package config

import "testing"

func TestConsoleIsOpenOnlyOnLoopbackInDevWithoutKeys(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		env, variable string
		open          bool
	}{
		{"dev", "BEDS_ADMIN__LISTEN=[::1]:8081", true},
		{"dev", "BEDS_ADMIN__LISTEN=:8081", false},
		{"dev", "BEDS_ADMIN__LISTEN=192.0.2.1:8081", false},
		{"dev", "BEDS_ADMIN__KEYS__ONCALL__KEY=0123456789abcdef", false},
		{"dev", "BEDS_ID__ENV_NAME=prod", false},
		{"prod", "BEDS_ID__ENV_NAME=dev", false},
		{"qa", "BEDS_LOG__LEVEL=info", false},
	} {
		file := files{baseName: "admin.listen = '127.0.0.1:8081'", "env_dev.toml": "", "env_qa.toml": "", "env_prod.toml": ""}.write(t)
		if open := load(t, file, c.env, c.variable).ConsoleIsOpen(); open != c.open {
			t.Errorf("env %s with %s: open is %v", c.env, c.variable, open)
		}
	}
	_, err := Load(Options{Environ: []string{"BEDS_ADMIN__KEYS__ONCALL__KEY=short"}})
	wantError(t, err, "at least 16 characters")
}
