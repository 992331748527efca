package cli

import (
	"bytes"
	"io"
	"strings"
)

// screenWriter escapes control characters in an export that goes to a terminal. It writes whole
// lines, and keeps tabs.
type screenWriter struct {
	to      io.Writer
	partial []byte
}

func (w *screenWriter) Write(text []byte) (int, error) {
	w.partial = append(w.partial, text...)
	for {
		line, rest, whole := bytes.Cut(w.partial, []byte("\n"))
		if !whole {
			return len(text), nil
		}
		cells := strings.Split(string(line), "\t")
		for at, cell := range cells {
			cells[at] = printable(cell)
		}
		if _, err := io.WriteString(w.to, strings.Join(cells, "\t")+"\n"); err != nil {
			return 0, err
		}
		w.partial = rest
	}
}
