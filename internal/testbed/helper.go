package testbed

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"

	"github.com/beds-go/beds/internal/testbed/control"
)

// The servers, as withservers names them.
const (
	rabbitMQKind = "RabbitMQ"
	mariaDBKind  = "MariaDB"
	mongoDBKind  = "MongoDB"
	mongosKind   = "mongos"
)

const helperPackage = "github.com/beds-go/beds/internal/testbed/cmd/withservers"

// These are captured at start-up, because tests change the environment and the working folder.
var (
	startEnvironment = os.Environ()
	startFolder, _   = os.Getwd()
	builtHelper      = os.Getenv(control.Program)
	goProgram, _     = exec.LookPath("go")
)

// helper is a withservers process that runs one server until its input closes.
type helper struct {
	mu      sync.Mutex // one request at a time
	input   io.WriteCloser
	replies *json.Decoder
	close   func() error
}

func helperCommand(arguments ...string) *exec.Cmd {
	cmd := exec.Command(builtHelper, arguments...)
	if builtHelper == "" {
		// The go command keeps the linked program in its cache.
		cmd = exec.Command(goProgram, append([]string{"run", "-race=false", helperPackage}, arguments...)...)
	}
	cmd.Dir = startFolder
	cmd.Env = startEnvironment
	return cmd
}

// startHelper returns once the server answers. flags are for mongod or mongos.
func startHelper(kind string, flags ...string) (*helper, map[string]string, error) {
	cmd := helperCommand(append([]string{"-private", kind, "--"}, flags...)...)
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, nil, fmt.Errorf("run %s: %w", helperPackage, err)
	}

	h := &helper{input: input, replies: json.NewDecoder(output)}
	h.close = sync.OnceValue(func() error {
		_ = input.Close()
		if err := cmd.Wait(); err != nil {
			return fmt.Errorf("%s: %w\n%s", kind, err, bytes.TrimSpace(complaints.Bytes()))
		}
		return nil
	})
	reply, err := h.receive()
	if err != nil {
		return nil, nil, err
	}
	return h, reply.Variables, nil
}

func (h *helper) do(request control.Request) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := json.NewEncoder(h.input).Encode(request); err != nil {
		return errors.Join(h.close(), err)
	}
	_, err := h.receive()
	return err
}

func (h *helper) receive() (control.Reply, error) {
	var reply control.Reply
	if err := h.replies.Decode(&reply); err != nil {
		return reply, errors.Join(h.close(), err)
	}
	if reply.Error != "" {
		return reply, errors.New(reply.Error)
	}
	return reply, nil
}
