package devstack

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/beds-go/beds/internal/devstack/freeport"
)

// state is what a folder remembers between runs.
type state struct {
	RabbitMQPassword string         `json:"rabbitmq_password"`
	MariaDBPassword  string         `json:"mariadb_password"`
	Ports            map[string]int `json:"ports"`

	path string

	mu     sync.Mutex     // guards Ports, owners, claims and the file
	owners map[int]string // ports given out in this run, perhaps not yet bound
	claims []*freeport.Claim
}

// loadState reads the file, generates the passwords that it lacks, and saves it. Losing the file loses no
// data, because the servers' accounts are set at every start.
func loadState(path string) (*state, error) {
	s := &state{path: path, owners: map[int]string{}}
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err == nil {
		if err := json.Unmarshal(text, s); err != nil {
			return nil, fmt.Errorf("%s is damaged; delete it to get new ports and passwords and keep the data: %w", path, err)
		}
	}
	if s.RabbitMQPassword == "" {
		s.RabbitMQPassword = rand.Text()
	}
	if s.MariaDBPassword == "" {
		s.MariaDBPassword = rand.Text()
	}
	if s.Ports == nil {
		s.Ports = map[string]int{}
	}
	return s, s.save()
}

// save replaces the file in one step.
func (s *state) save() error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	draft := s.path + ".new"
	if err := os.WriteFile(draft, append(text, '\n'), 0o600); err != nil {
		return err
	}
	return os.Rename(draft, s.path)
}
