package rig

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

// opsClient has its own transport, so that it ignores proxy variables and keeps no connection to a process
// that may be killed.
var opsClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 30 * time.Second}

// Log returns all that the node's processes have written.
func (n *Node) Log() string {
	n.t.Helper()
	text, err := os.ReadFile(n.logFile)
	n.must(err)
	return string(text)
}

// Ready asks /readyz once, and returns its answer or why there was none.
func (n *Node) Ready() (ready bool, answer string) {
	status, answer, err := n.ask("/readyz")
	if err != nil {
		return false, err.Error()
	}
	return status == http.StatusOK, answer
}

// Metric sums the samples of a metric that have all the labels, each written like `outcome="ok"`.
func (n *Node) Metric(name string, labels ...string) (sum float64) {
	n.t.Helper()
	_, text, err := n.ask("/metrics")
	n.must(err)
	found := false
	for line := range strings.Lines(text) {
		named := strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, name+"{")
		if !named || slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(line, label) }) {
			continue
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
		n.must(err)
		sum += value
		found = true
	}
	if !found {
		n.t.Fatalf("rig: %s has no metric %s with the labels %v", n.command.Name, name, labels)
	}
	return sum
}

// Memory returns the process's resident bytes, now and at their highest. It needs Linux's /proc.
func (n *Node) Memory() (resident, peak int64) {
	n.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	n.must(err)
	read := func(name string) (kibibytes int64) {
		_, rest, _ := strings.Cut(string(status), name)
		_, err := fmt.Sscan(rest, &kibibytes)
		n.must(err)
		return kibibytes << 10
	}
	return read("VmRSS:"), read("VmHWM:")
}

func (n *Node) ask(path string) (status int, body string, err error) {
	response, err := opsClient.Get("http://" + n.Ops + path)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}
