package deploy_test

import (
	"context"
	"encoding/json"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/beds-go/beds/internal/config"
)

const (
	composeFile = "docker-compose.yml"
	clusterFile = "deploy/compose.cluster.yml"
)

var nodeChecks = map[string]func(*config.Config) error{
	"appserver": (*config.Config).CheckAppServer,
	"gateway":   (*config.Config).CheckAppServer,
	"admin":     (*config.Config).CheckAdmin,
	"segundo":   (*config.Config).CheckSegundo,
	"tercero":   (*config.Config).CheckTercero,
}

// loadProject reads docker-compose.yml and the overlays as current Compose does, schema check included.
func loadProject(variables []string, overlays ...string) (*types.Project, error) {
	paths := []string{filepath.Join(root, composeFile)}
	for _, overlay := range overlays {
		paths = append(paths, filepath.Join(root, overlay))
	}
	options, err := cli.NewProjectOptions(paths, cli.WithName("beds"), cli.WithEnv(variables))
	if err != nil {
		return nil, err
	}
	return options.LoadProject(context.Background())
}

func load(t *testing.T, variables []string, overlays ...string) *types.Project {
	t.Helper()
	project, err := loadProject(variables, overlays...)
	must(t, err)
	return project
}

func settingsOf(t *testing.T, service types.ServiceConfig) *config.Config {
	t.Helper()
	var variables []string
	for name, value := range service.Environment {
		variables = append(variables, name+"="+*value)
	}
	settings, err := config.Load(config.Options{File: filepath.Join(root, "configs/beds.toml"), Environ: variables})
	must(t, err)
	return settings
}

func TestDeployFiles_EveryServiceRestartsAndStaysOnLoopback(t *testing.T) {
	t.Parallel()
	for _, overlays := range [][]string{nil, {clusterFile}} {
		for name, service := range load(t, nil, overlays...).Services {
			if service.Restart != types.RestartPolicyUnlessStopped {
				t.Errorf("%s restarts %q", name, service.Restart)
			}
			if (service.Build != nil) != (nodeChecks[name] != nil) || service.Build == nil && service.HealthCheck == nil {
				t.Errorf("%s is neither a known node nor a server with a health check", name)
			}
			for _, port := range service.Ports {
				if port.HostIP != "127.0.0.1" {
					t.Errorf("%s publishes %d on %q", name, port.Target, port.HostIP)
				}
			}
			for _, volume := range service.Volumes {
				if volume.Source == "" || volume.Type == types.VolumeTypeBind && !volume.ReadOnly {
					t.Errorf("%s: %s is neither a named volume nor read-only", name, volume.Target)
				}
			}
		}
	}
}

func TestDeployFiles_GiveANodeOnlyThePasswordsItUses(t *testing.T) {
	t.Parallel()
	secrets, _ := newSecrets(t, "prod")
	project := load(t, secrets, clusterFile)
	for name, want := range map[string][]string{
		"appserver": {"BEDS_MARIADB_PASSWORD", "BEDS_MONGODB_PASSWORD", "BEDS_RABBITMQ_PASSWORD"},
		"gateway":   {"BEDS_API_KEY", "BEDS_RABBITMQ_PASSWORD"},
		"admin":     {"BEDS_CONSOLE_KEY", "BEDS_MONGODB_ADMIN_PASSWORD", "BEDS_RABBITMQ_PASSWORD"},
		"segundo":   {"BEDS_MARIADB_PASSWORD", "BEDS_MONGODB_PASSWORD", "BEDS_MONGODB_SEGUNDO_PASSWORD", "BEDS_RABBITMQ_PASSWORD"},
		"tercero":   {"BEDS_MONGODB_TERCERO_PASSWORD", "BEDS_RABBITMQ_PASSWORD"},
	} {
		given, err := json.Marshal(project.Services[name].Environment)
		must(t, err)
		var got []string
		for _, secret := range secrets {
			if variable, value, _ := strings.Cut(secret, "="); variable != "BEDS_ENV" && strings.Contains(string(given), value) {
				got = append(got, variable)
			}
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Errorf("%s holds %v, want %v", name, got, want)
		}
	}
}

func TestDeployFiles_ProdTakesNewSecretsAndNoDefaultOnes(t *testing.T) {
	t.Parallel()
	secrets, _ := newSecrets(t, "prod")
	proper, defaults := load(t, secrets, clusterFile), load(t, []string{"BEDS_ENV=prod"}, clusterFile)
	for name, check := range nodeChecks {
		must(t, check(settingsOf(t, proper.Services[name])))
		refused(t, check(settingsOf(t, defaults.Services[name])), "dev-only")
	}
	text, err := proper.MarshalYAML()
	must(t, err)
	if strings.Contains(string(text), "dev-only") {
		t.Errorf("new-secrets.sh leaves a development password:\n%s", text)
	}
}

func TestDeployFiles_ClusterHasThreeMatchingMembersThatNodesWaitFor(t *testing.T) {
	t.Parallel()
	project := load(t, []string{"BEDS_ENV=qa"}, clusterFile)
	first := project.Services["rabbitmq"]
	members := strings.Fields(*first.Environment["BEDS_RABBITMQ_CLUSTER"])
	for _, name := range members {
		member := project.Services[name]
		if member.Hostname != name {
			t.Errorf("%s has the host name %q", name, member.Hostname)
		}
		member.Name, member.Hostname, member.Ports, member.Volumes = first.Name, first.Hostname, first.Ports, first.Volumes
		if !reflect.DeepEqual(member, first) {
			t.Errorf("%s differs from rabbitmq:\n%+v\n%+v", name, member, first)
		}
	}
	for name := range nodeChecks {
		service := project.Services[name]
		holds(t, strings.Join(slices.Collect(maps.Keys(service.DependsOn)), ",")+",", "rabbitmq,", "rabbitmq-2,", "rabbitmq-3,")
		holds(t, strings.Join(settingsOf(t, service).Broker.Addresses(), " "),
			"@rabbitmq:5672/beds_qa", "@rabbitmq-2:5672/beds_qa", "@rabbitmq-3:5672/beds_qa")
	}
}
