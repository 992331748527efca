package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/config"
)

// roleChecks maps each value of --for to the check of that program's settings.
var roleChecks = map[string]func(*config.Config) error{
	"client":    (*config.Config).CheckClient,
	"appserver": (*config.Config).CheckAppServer,
	"admin":     (*config.Config).CheckAdmin,
	"segundo":   (*config.Config).CheckSegundo,
	"tercero":   (*config.Config).CheckTercero,
}

func (a *app) configCommand() *cobra.Command {
	known := slices.Sorted(maps.Keys(roleChecks))
	check := &cobra.Command{
		Use:               "check",
		Short:             "Check the configuration, and print it with secrets hidden",
		Long:              "Check the configuration, with no server, and print the settings in effect as TOML, with secrets hidden.",
		Example:           "  beds config check --config /etc/beds/beds.toml --env prod --for appserver",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	roles := check.Flags().StringSlice("for", known, "the `PROGRAMS` whose needs it must meet")
	completeFlag(check, "for", known)

	check.RunE = func(*cobra.Command, []string) error {
		settings, err := a.settings()
		if err != nil {
			return err
		}
		var problems []string
		for _, role := range *roles {
			checkRole := roleChecks[strings.ToLower(role)]
			if checkRole == nil {
				return fmt.Errorf("--for takes %s, not %q", strings.Join(known, ", "), role)
			}
			if err := checkRole(settings); err != nil {
				problems = append(problems, strings.Split(err.Error(), "\n")...)
			}
		}
		slices.Sort(problems)
		if len(problems) > 0 {
			return errors.New(strings.Join(slices.Compact(problems), "\n"))
		}
		return a.printSettings(settings)
	}
	return group("config", "Check the configuration", check)
}

func (a *app) printSettings(settings *config.Config) error {
	text, err := settings.RedactedTOML()
	if err != nil {
		return err
	}
	if !a.json {
		_, err = io.WriteString(a.stdout, text)
		return err
	}
	var tree map[string]any
	if err := toml.Unmarshal([]byte(text), &tree); err != nil {
		return err
	}
	return a.printJSON(tree)
}

func completeFlag(command *cobra.Command, flag string, choices []string) {
	// It fails only for a flag that does not exist.
	_ = command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}
