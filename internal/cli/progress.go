package cli

import (
	"time"

	"github.com/schollz/progressbar/v3"
)

// progress is a bar on standard error, if that is a terminal. Its zero value shows nothing.
type progress struct{ bar *progressbar.ProgressBar }

// newProgress returns a bar that counts rows up to total, or a spinner if total is -1.
func (a *app) newProgress(doing string, total int) progress {
	if !isTerminal(a.stderr) || total == 0 {
		return progress{}
	}
	options := []progressbar.Option{
		progressbar.OptionSetWriter(a.stderr), progressbar.OptionSetDescription(doing), progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(100 * time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetRenderBlankState(true),
	}
	if total > 0 {
		options = append(options, progressbar.OptionShowCount(), progressbar.OptionShowIts(), progressbar.OptionSetItsString("rows"))
	}
	return progress{progressbar.NewOptions(total, options...)}
}

// add and end ignore errors: failing to draw the bar is no reason to stop the work.

func (p progress) add(rows int) {
	if p.bar != nil {
		_ = p.bar.Add(rows)
	}
}

func (p progress) end() {
	if p.bar != nil {
		_ = p.bar.Finish()
	}
}
