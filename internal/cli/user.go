package cli

import (
	"context"
	"encoding/json"
	"errors"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// userArgs holds the args of the user.* operations.
type userArgs struct {
	Email       string   `json:"email,omitempty"`
	Name        *string  `json:"name,omitempty"`
	Password    string   `json:"password,omitempty"`
	NewPassword string   `json:"new_password,omitempty"`
	Roles       []string `json:"roles,omitzero"`
	Tenant      *string  `json:"tenant,omitempty"`
}

func (a *app) userCommand() *cobra.Command {
	plain := func(use, short string, op event.Op) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Args: namedArguments, RunE: func(command *cobra.Command, arguments []string) error {
			return a.askTercero(command.Context(), op, arguments[0], userArgs{})
		}}
	}
	parent := group("user", "Manage users and their sessions",
		a.userAddCommand(), a.userListCommand(), a.userUpdateCommand(), a.userEraseCommand(),
		plain("show USER", "Show a user", event.OpUserGet),
		plain("disable USER", "Refuse a user's logins, and end its sessions", event.OpUserDisable),
		plain("enable USER", "Let a user log in again, also after too many wrong passwords", event.OpUserEnable),
		plain("reset-token USER", "Print a one-time token with which the user sets a password", event.OpUserResetToken),
		plain("sessions USER", "List a user's sessions", event.OpSessionList),
		plain("revoke USER", "End all of a user's sessions", event.OpSessionRevokeAll),
		&cobra.Command{
			Use: "roles USER [ROLE...]", Short: "Give a user these roles, and no others", Args: cobra.MinimumNArgs(1),
			RunE: func(command *cobra.Command, arguments []string) error {
				return a.askTercero(command.Context(), event.OpUserRoles, arguments[0], userArgs{Roles: arguments[1:]})
			},
		},
		&cobra.Command{
			Use: "password USER", Short: "Set a user's password, and end its sessions", Args: namedArguments,
			RunE: func(command *cobra.Command, arguments []string) error {
				password, err := a.readPassword(command.Context())
				if err != nil {
					return err
				}
				return a.askTercero(command.Context(), event.OpUserChangePassword, arguments[0], userArgs{NewPassword: password})
			},
		},
	)
	parent.Long = "Manage users and their sessions. USER is an email or an id. A password is asked for, or read from standard input."
	parent.Example = "  beds user add ada@example.com --role operator\n  beds user roles grace@example.com support"
	return parent
}

func (a *app) userAddCommand() *cobra.Command {
	command := &cobra.Command{Use: "add EMAIL", Aliases: []string{"create"}, Short: "Make a user; --tenant pins it to one", Args: namedArguments}
	var args userArgs
	command.Flags().StringSliceVar(&args.Roles, "role", nil, "a `ROLE` to give, like operator")
	command.Flags().String("name", "", "the user's `NAME`")
	command.RunE = func(_ *cobra.Command, arguments []string) (err error) {
		args.Email = arguments[0]
		args.Name = givenText(command, "name")
		if args.Password, err = a.readPassword(command.Context()); err != nil {
			return err
		}
		return a.askTercero(command.Context(), event.OpUserRegister, "", args)
	}
	return command
}

func (a *app) userUpdateCommand() *cobra.Command {
	command := &cobra.Command{Use: "update USER", Short: "Change a user's email, name or tenant", Args: namedArguments}
	email := command.Flags().String("email", "", "the new `EMAIL`")
	command.Flags().String("name", "", "the new `NAME`")
	command.Flags().String("move-to", "", `pin the user to the tenant `+"`NAME`"+`, or with "" to none`)
	command.RunE = func(_ *cobra.Command, arguments []string) error {
		args := userArgs{Email: *email, Name: givenText(command, "name"), Tenant: givenText(command, "move-to")}
		return a.askTercero(command.Context(), event.OpUserUpdate, arguments[0], args)
	}
	return command
}

func (a *app) userEraseCommand() *cobra.Command {
	command := &cobra.Command{Use: "erase USER", Short: "Remove a user for good; the records that it owns stay", Args: namedArguments}
	sure := command.Flags().Bool("yes", false, "confirm that this cannot be undone")
	command.RunE = func(_ *cobra.Command, arguments []string) error {
		if !*sure {
			return errors.New("an erase cannot be undone; add --yes, or use `beds user disable`")
		}
		return a.askTercero(command.Context(), event.OpUserErase, arguments[0], userArgs{})
	}
	return command
}

func (a *app) userListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list [FILTER...]", Short: "List users", Example: "  beds user list roles=cs.{operator}",
		RunE: func(command *cobra.Command, arguments []string) error {
			request := event.Request{Template: "Users", Limit: event.MaxLimit}
			if err := target(&request, nil, arguments); err != nil {
				return err
			}
			s, err := a.connect(command.Context())
			if err != nil {
				return err
			}
			defer s.Close()
			users := []json.RawMessage{}
			for page, err := range s.Pages(command.Context(), request) {
				if err != nil {
					return afterRead(err)
				}
				users = append(users, page.Records...)
			}
			return a.printUsers(users, true)
		},
	}
}

// givenText returns a flag's value, or nil if the flag is not given.
func givenText(command *cobra.Command, name string) *string {
	if flag := command.Flags().Lookup(name); flag.Changed {
		return new(flag.Value.String())
	}
	return nil
}

// askTercero sends an operation about one user, and prints the reply.
func (a *app) askTercero(ctx context.Context, op event.Op, user string, args userArgs) error {
	if !utf8.ValidString(user) || !utf8.ValidString(args.Email) || args.Name != nil && !utf8.ValidString(*args.Name) {
		return errors.New("the user, the email or the name is not UTF-8")
	}
	request, err := operatorRequest(op, args)
	if err != nil {
		return err
	}
	if op != event.OpUserRegister {
		request.Key = rawjson.AppendString(nil, user)
	}
	if op == event.OpSessionList {
		request.Limit = event.MaxLimit
	}
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	reply, err := s.Do(ctx, request)
	if errors.Is(err, event.CodeTimeout) {
		return event.Errorf(event.CodeTimeout, "", "tercero did not answer in time, though it may still act; `beds status` shows whether it is up")
	} else if err != nil {
		return err
	}
	return a.printUsers(reply.Records, op == event.OpSessionList)
}

func (a *app) printUsers(records []json.RawMessage, list bool) error {
	switch {
	case list && a.wantsJSON():
		return a.printJSON(append([]json.RawMessage{}, records...))
	case a.wantsJSON():
		return a.printJSON(records[0])
	case len(records) == 0:
		a.note("None.")
	case !list:
		return a.printRecords(records)
	}
	return a.printList(records)
}
