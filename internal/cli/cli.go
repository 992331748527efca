// Package cli implements the commands of the beds program. The exception is `beds dev`, which links
// the servers and so has a package of its own, dev.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/pkg/event"
)

// app is what every command shares: the streams and the global flags.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	configFile, env, tenant string
	timeout                 time.Duration
	json                    bool

	root *cobra.Command
}

// Main runs the command line and returns the exit status. more holds extra commands to offer.
// The first interrupt cancels the command's context; a second one ends the process.
func Main(more ...*cobra.Command) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	a := newApp(os.Stdin, os.Stdout, os.Stderr)
	if len(more) > 0 {
		a.addSection("Development:", more...)
	}
	return a.run(ctx, os.Args[1:])
}

func newApp(stdin io.Reader, stdout, stderr io.Writer) *app {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	a.root = &cobra.Command{
		Use:   "beds",
		Short: "Run and use BEDS, a data layer reached through RabbitMQ",
		Example: `  beds dev
  beds write Orders '{"customer":"Ada","total":12.5}'
  beds fetch Orders total=gte.10`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	a.root.SetIn(stdin)
	a.root.SetOut(stdout)
	a.root.SetErr(stderr)
	a.root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	flags := a.root.PersistentFlags()
	flags.StringVar(&a.configFile, "config", "", "configuration `FILE` (default: BEDS_CONFIG, ./beds.toml, or a running dev stack)")
	flags.StringVar(&a.env, "env", "", "environment `NAME` (default: BEDS_ENV, or dev)")
	flags.StringVar(&a.tenant, "tenant", os.Getenv("BEDS_TENANT"), "act for the tenant `NAME` (default: BEDS_TENANT)")
	flags.DurationVar(&a.timeout, "timeout", 15*time.Second, "how long to wait for each answer")
	flags.BoolVar(&a.json, "json", false, "print JSON (the default when piped; --json=false keeps tables)")

	a.addSection("Records:", a.writeCommand(), a.fetchCommand(), a.updateCommand(), a.deleteCommand(), a.transactionCommand(), a.callCommand(),
		a.importCommand(), a.exportCommand(), a.watchCommand(), a.auditCommand())
	a.addSection("Templates, users and routes:", a.templateCommand(), a.schemaCommand(), a.userCommand(), a.routeCommand())
	a.addSection("Jobs:", a.jobsCommand(), a.warehouseCommand(), a.migrateCommand(), a.consolidateCommand())
	a.addSection("Operations:", a.statusCommand(), a.pingCommand(), a.logsCommand(), a.dlqCommand(), a.nodeCommand(), a.queueCommand(), a.configCommand())
	a.root.AddCommand(a.versionCommand())
	return a
}

// addSection adds commands under a heading of the help.
func (a *app) addSection(title string, commands ...*cobra.Command) {
	a.root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
	}
	a.root.AddCommand(commands...)
}

func (a *app) run(ctx context.Context, arguments []string) int {
	a.root.SetArgs(arguments)
	if err := a.root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(a.stderr, "beds:", explain(err))
		return exitStatus(err)
	}
	return 0
}

// explain formats an error for a terminal, and names the field at fault if there is one.
func explain(err error) string {
	if cause, ok := errors.AsType[*event.Error](err); ok {
		if cause.Field != "" {
			return printable(fmt.Sprintf("%v (field %s)", err, cause.Field))
		}
		return printable(err.Error())
	}
	lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(err.Error(), "\t", "  ")), "\n")
	for at, line := range lines {
		lines[at] = printable(line)
	}
	return strings.Join(lines, "\n")
}

// group returns a command that only holds subcommands. It fails on an unknown subcommand's name.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{Use: name, Short: short, RunE: func(cmd *cobra.Command, arguments []string) error {
		if len(arguments) == 0 {
			return cmd.Help()
		}
		var names []string
		for _, command := range cmd.Commands() {
			names = append(names, command.Name())
		}
		return fmt.Errorf("%s takes one of %s, not %q%s", name, strings.Join(names, ", "), arguments[0], suggest.Hint(arguments[0], names))
	}}
	parent.AddCommand(commands...)
	return parent
}

// given reports whether a global flag was set on the command line.
func (a *app) given(flag string) bool { return a.root.PersistentFlags().Changed(flag) }

// wantsJSON reports whether to print JSON: with --json, or by default when the output is not a terminal.
func (a *app) wantsJSON() bool { return a.json || !a.given("json") && !isTerminal(a.stdout) }

// note prints a message on standard error, so that it stays out of the command's output.
func (a *app) note(format string, args ...any) {
	fmt.Fprintln(a.stderr, printable(fmt.Sprintf(format, args...)))
}

// isTerminal reports whether a reader or a writer is a terminal.
func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// namedArguments requires one argument for each name in the command's Use line.
func namedArguments(command *cobra.Command, arguments []string) error {
	if names := strings.Fields(command.Use)[1:]; len(arguments) != len(names) {
		return fmt.Errorf("%s takes %s; see `%s --help`", command.Name(), strings.Join(names, " "), command.Parent().CommandPath())
	}
	return nil
}
