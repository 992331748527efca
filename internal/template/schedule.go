package template

import (
	"strings"
	"time"

	"github.com/robfig/cron/v3"

	"github.com/beds-go/beds/internal/base/tomlfile"
)

// Schedule is when a job starts by itself.
type Schedule struct {
	Text  string
	times cron.Schedule
}

// Next returns the first start after a time.
func (s *Schedule) Next(after time.Time) time.Time { return s.times.Next(after.UTC()) }

// parseSchedule returns nil if no schedule is given. It refuses a time zone, because the machine may
// have no zone database.
func parseSchedule(node *tomlfile.Node) (*Schedule, error) {
	if node == nil {
		return nil, nil
	}
	const wanted = `schedule is five cron fields in UTC, like "0 3 * * *", or "@daily", or "@every 10m"`
	if node.Kind != tomlfile.String || strings.Contains(node.Text, "TZ=") {
		return nil, node.Errorf(wanted)
	}
	times, err := cron.ParseStandard(node.Text)
	if err != nil {
		return nil, node.Errorf(wanted+": %v", err)
	}
	s := &Schedule{node.Text, times}
	if s.Next(time.Now()).IsZero() {
		return nil, node.Errorf("the schedule %q never runs: no such date exists", node.Text)
	}
	return s, nil
}
