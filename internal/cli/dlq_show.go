package cli

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) dlqShowCommand() *cobra.Command {
	var args dlq.ShowArgs
	var bodyOnly bool
	command := &cobra.Command{
		Use: "show LETTER", Short: "Show a dead letter, with each attempt", Args: namedArguments,
		RunE: func(command *cobra.Command, ids []string) error {
			args.Letter = ids[0]
			return a.withDLQ(command.Context(), func(d dlqClient) error {
				if bodyOnly {
					return d.printBody(command.Context(), args)
				}
				return d.printLetter(command.Context(), args)
			})
		},
	}
	command.Flags().BoolVar(&bodyOnly, "body", false, "print only the body, unchanged except that secrets are hidden")
	command.Flags().BoolVar(&args.Original, "original", false, "the body as it first failed, before any edit")
	return command
}

// dlqRecord returns the first record that an op returns.
func dlqRecord[T any](ctx context.Context, d dlqClient, op event.Op, args any) (T, error) {
	for record, err := range dlqRecords[T](ctx, d, op, args, 0) {
		return record, err
	}
	return *new(T), errors.New("admin's answer is empty")
}

// readBody fetches a letter's body piece by piece. masked reports whether secrets in it are hidden.
func (d dlqClient) readBody(ctx context.Context, args dlq.ShowArgs) (data []byte, masked bool, err error) {
	for {
		piece, err := dlqRecord[dlq.Piece](ctx, d, event.OpDLQBody, args)
		data = append(data, piece.Data...)
		if err != nil || piece.Next == 0 {
			return data, piece.Masked, err
		}
		args.Offset = piece.Next
	}
}

func (d dlqClient) printBody(ctx context.Context, args dlq.ShowArgs) error {
	data, masked, err := d.readBody(ctx, args)
	if err != nil {
		return err
	}
	if masked {
		d.note("Secrets are shown as %s. Leave that in an edited body to keep their values.", dlq.Hidden)
	}
	if isTerminal(d.stdout) {
		data = []byte(printableLines(string(data)) + "\n")
	}
	_, err = d.stdout.Write(data)
	return err
}

func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for at, line := range lines {
		lines[at] = printable(line)
	}
	return strings.Join(lines, "\n")
}

func (d dlqClient) printLetter(ctx context.Context, args dlq.ShowArgs) error {
	l, err := dlqRecord[dlq.Letter](ctx, d, event.OpDLQShow, args)
	if err != nil {
		return err
	}
	if d.wantsJSON() {
		return d.printJSON(l)
	}
	facts := slices.DeleteFunc([][]string{
		{"letter", l.ID}, {"state", string(l.State)}, {"group", l.Group}, {"key", l.Key}, {"template", l.Template}, {"op", l.Op},
		{"request", l.RequestID}, {"actor", l.Actor}, {"tenant", l.Tenant}, {"trace", l.TraceID},
		{"code", string(l.Code)}, {"field", l.Field}, {"reason", l.Reason}, {"bytes", strconv.Itoa(l.Bytes)},
	}, func(row []string) bool { return row[1] == "" })
	history := [][]string{{"time", "what", "by", "reason"}}
	for _, step := range l.History {
		history = append(history, []string{step.At.Local().Format(time.DateTime), step.What, step.By, step.Reason})
	}
	body := "The body was discarded."
	switch {
	case l.Body != nil:
		body = printableLines(*l.Body)
	case l.BodyBase64 != nil:
		body = "The body is not UTF-8. In base64: " + base64.StdEncoding.EncodeToString(l.BodyBase64)
	case l.BodyOmitted == dlq.OmittedLarge:
		body = "The body is large; --body prints it."
	}
	if err := errors.Join(d.printTable(append(facts, nil)), d.printTable(append(history, nil))); err != nil {
		return err
	}
	_, err = io.WriteString(d.stdout, body+"\n")
	return err
}

func (a *app) dlqExportCommand() *cobra.Command {
	var path string
	command := a.lettersCommand("export [ID...]", "Write dead letters as JSON Lines, with their histories and bodies", func(d dlqClient, ctx context.Context, s dlq.Selection) error {
		if path == "" {
			return d.exportLetters(ctx, s, d.stdout)
		}
		file, err := createOutput(path)
		if err != nil {
			return err
		}
		defer file.discard()
		if err := d.exportLetters(ctx, s, file); err != nil {
			return err
		}
		return file.commit()
	})
	command.Flags().StringVarP(&path, "out", "o", "", "write to `FILE`, not to standard output")
	return command
}

func (d dlqClient) exportLetters(ctx context.Context, s dlq.Selection, to io.Writer) error {
	out := bufio.NewWriter(to)
	count := 0
	for l, err := range dlqRecords[dlq.Letter](ctx, d, event.OpDLQList, dlq.ListArgs{Selection: s, Full: true}, event.MaxLimit) {
		if err == nil {
			err = d.exportLetter(ctx, l, out)
		}
		if err != nil {
			return errors.Join(err, out.Flush())
		}
		count++
	}
	if err := out.Flush(); err != nil {
		return err
	}
	d.note("Exported %s.", plural(count, "dead letter"))
	return nil
}

// exportLetter writes a letter as one line. It fetches a body that was too large to come with the list.
func (d dlqClient) exportLetter(ctx context.Context, l dlq.Letter, out io.Writer) error {
	if l.BodyOmitted == dlq.OmittedLarge {
		body, masked, err := d.readBody(ctx, dlq.ShowArgs{Letter: l.ID})
		if err != nil {
			return err
		}
		l.BodyOmitted = ""
		l.Masked = masked
		if utf8.Valid(body) {
			l.Body = new(string(body))
			l.BodyBase64 = nil
		} else {
			l.BodyBase64 = body
		}
	}
	encoded, err := operator.Encode(l)
	if err != nil {
		return err
	}
	line, err := appendJSON(nil, encoded)
	if err != nil {
		return err
	}
	_, err = out.Write(append(line, '\n'))
	return err
}
