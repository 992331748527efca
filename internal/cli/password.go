package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

// readPassword returns the password, and refuses one that is not UTF-8: JSON could not carry it unchanged.
func (a *app) readPassword(ctx context.Context) (string, error) {
	password, err := a.askPassword(ctx)
	if err == nil && !utf8.ValidString(password) {
		return "", errors.New("the password is not UTF-8; set the terminal or the file to that encoding")
	}
	return password, err
}

// askPassword prompts twice on a terminal, or else reads one line of standard input. A password is
// never an argument, because other users of the machine can list those.
func (a *app) askPassword(ctx context.Context) (string, error) {
	if !isTerminal(a.stdin) {
		text, err := a.readData(ctx, nil)
		line, rest, _ := strings.Cut(strings.TrimPrefix(string(text), "\ufeff"), "\n")
		line = strings.TrimSuffix(line, "\r")
		if err == nil && (line == "" || strings.TrimSpace(rest) != "") {
			err = errors.New("standard input must be one line: the password")
		}
		return line, err
	}
	var typed [2][]byte
	for at, prompt := range []string{"Password: ", "Again: "} {
		var err error
		fmt.Fprint(a.stderr, prompt)
		typed[at], err = readHidden(ctx, int(a.stdin.(*os.File).Fd()))
		fmt.Fprintln(a.stderr)
		if err != nil {
			return "", err
		}
	}
	if string(typed[0]) != string(typed[1]) {
		return "", errors.New("the two passwords differ")
	}
	return string(typed[0]), nil
}

// readHidden reads a line without echo. If it is interrupted, it turns the echo back on.
func readHidden(ctx context.Context, terminal int) ([]byte, error) {
	before, err := term.GetState(terminal)
	if err != nil {
		return nil, err
	}
	var line []byte
	read := make(chan error, 1)
	go func() {
		var err error
		line, err = term.ReadPassword(terminal)
		read <- err
	}()
	select {
	case err := <-read:
		return line, err
	case <-ctx.Done():
		return nil, errors.Join(errors.New("interrupted; nothing was sent"), term.Restore(terminal, before))
	}
}
