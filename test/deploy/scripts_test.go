package deploy_test

import (
	"os"
	"testing"
)

func TestCreateEnv_RefusesBadInputAndPrintsNothing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ server, environment, password, cause string }{
		{"postgres", "qa", "long-enough-password", "Usage"},
		{"mariadb", "qa`; DROP", "long-enough-password", "Usage"},
		{"mariadb", "qa_admin", "long-enough-password", "Usage"},
		{"mariadb", "qa", "", "BEDS_MARIADB_PASSWORD must be set"},
		{"mariadb", "qa", "short", "12 to 128"},
		{"mariadb", "qa", "it's-long-enough", "12 to 128"},
		{"mariadb", "qa", "long-enough-password\r", "12 to 128"},
		{"mariadb", "prod", "DEV-ONLY-mariadb", "env prod refuses"},
		{"mongodb", "qa", "long-enough-password", "BEDS_MONGODB_PASSWORD must be set"},
		{"rabbitmq", "qa", "long-enough-password", "BEDS_RABBITMQ_PASSWORD must be set"},
	} {
		output, err := shell{dir: root}.with("BEDS_MARIADB_PASSWORD="+c.password).try("deploy/create-env.sh", "--print", c.server, c.environment)
		refused(t, err, c.cause)
		if output != "" {
			t.Errorf("%+v printed %s", c, output)
		}
	}
}

func TestNewSecrets_ArePrivateAndNeverOverwritten(t *testing.T) {
	t.Parallel()
	_, file := newSecrets(t, "prod")
	info, err := os.Stat(file)
	must(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("the file's mode is %v", info.Mode())
	}
	_, err = shell{dir: root}.try("deploy/new-secrets.sh", "prod", file)
	refused(t, err, "exists")
}
