package node

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/internal/config"
)

// gcPercent is above Go's default. Little of a node's heap outlives a batch, so the default collects too often.
const gcPercent = 200

// Program is a node binary.
type Program struct {
	Name, Summary string
	Run           func(context.Context, *config.Config, Options) error
	// OpsListen picks the address that the "ready" command asks.
	OpsListen func(*config.Config) string
}

// Main runs the program's command line, and exits.
func (p Program) Main() {
	var source config.Options
	root := &cobra.Command{
		Use: p.Name, Short: p.Summary, Version: version.String(), Args: cobra.NoArgs,
		SilenceUsage: true, SilenceErrors: true, CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := config.Load(source)
			if err != nil {
				return err
			}
			if os.Getenv("GOGC") == "" {
				debug.SetGCPercent(gcPercent)
			}
			ctx, restore := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, os.Interrupt)
			defer restore()
			// A second signal ends the process at once, which loses nothing that was accepted.
			context.AfterFunc(ctx, restore)
			return p.Run(ctx, settings, Options{})
		},
	}
	root.AddCommand(&cobra.Command{
		Use: "ready", Short: "Exit 0 if the node with this configuration is ready; a health check that needs no shell", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := config.Load(source)
			if err != nil {
				return err
			}
			return askReady(cmd.Context(), p.OpsListen(settings), cmd.OutOrStdout())
		},
	})
	root.PersistentFlags().StringVar(&source.File, "config", "", "the configuration `file` (BEDS_CONFIG; default ./beds.toml, else the built-in one)")
	root.PersistentFlags().StringVar(&source.Env, "env", "", "the environment's `name` (BEDS_ENV; default dev)")
	if err := root.Execute(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", p.Name, err)
		os.Exit(1)
	}
}
