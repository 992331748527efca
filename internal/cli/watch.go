package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const changeTimeLayout = "2006-01-02 15:04:05.000"

func (a *app) watchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "watch [TEMPLATE...]",
		Short: "Follow the changes to records",
		Long: `Follow the changes to the records of templates that set changes = true, until interrupted.
With --subscription, RabbitMQ keeps the changes for the next run as well.`,
		Example: `  beds watch Orders --op update,delete
  beds watch Orders --subscription invoices --json
  beds watch --unsubscribe invoices`,
		ValidArgsFunction: a.completeTemplate,
	}
	flags := command.Flags()
	ops := flags.StringSlice("op", nil, "only these `OPS`: write, upsert, update, delete, restore")
	name := flags.String("subscription", "", "start or resume the durable subscription `NAME`")
	removed := flags.String("unsubscribe", "", "remove the subscription `NAME`, with the changes that wait in it")
	command.MarkFlagsMutuallyExclusive("unsubscribe", "subscription")
	command.MarkFlagsMutuallyExclusive("unsubscribe", "op")

	command.RunE = func(command *cobra.Command, templates []string) error {
		switch {
		case flags.Changed("subscription") && *name == "":
			return errors.New("--subscription is empty")
		case flags.Changed("unsubscribe") && len(templates) > 0:
			return errors.New("--unsubscribe removes a whole subscription, and takes no template")
		}
		ctx := command.Context()
		s, err := a.connect(ctx)
		if err != nil {
			return err
		}
		defer s.Close()
		if flags.Changed("unsubscribe") {
			dropped, err := s.Unsubscribe(ctx, *removed)
			if err == nil {
				a.note("Removed the subscription %s, with %s.", *removed, plural(dropped, "waiting change"))
			}
			return err
		}
		w := client.Watch{
			Templates: templates, Subscription: *name,
			OnReady:  func() { a.note("Watching for changes.") },
			OnMissed: func(why string) { a.note("Changes may have been missed: %s.", why) },
		}
		for _, op := range *ops {
			w.Ops = append(w.Ops, event.Op(op))
		}
		err = s.Watch(ctx, w, a.printChange)
		if ctx.Err() == nil {
			return afterRead(err)
		}
		return nil
	}
	return command
}

func (a *app) printChange(c event.Change) error {
	if a.wantsJSON() {
		text, err := operator.Encode(c)
		if err != nil {
			return err
		}
		return a.printLine(text)
	}
	_, err := fmt.Fprintln(a.stdout, printable(strings.Join([]string{
		c.Time.In(time.Local).Format(changeTimeLayout), c.Template, withTenant(cell(c.Key), c), "v" + versionOf(c), string(c.Op), actorOf(c), difference(c),
	}, "  ")))
	return err
}

func (a *app) printLine(value []byte) error {
	line, err := appendJSON(nil, value)
	if err == nil {
		_, err = a.stdout.Write(append(line, '\n'))
	}
	return err
}

// withTenant adds the tenant to a key, because several tenants can have records with the same key.
func withTenant(key string, c event.Change) string {
	if c.Tenant == "" {
		return key
	}
	return key + " (" + c.Tenant + ")"
}

func versionOf(c event.Change) string {
	if c.Version == nil {
		return "-"
	}
	return strconv.FormatInt(*c.Version, 10)
}

func actorOf(c event.Change) string {
	if c.Actor == nil {
		return "-"
	}
	return c.Actor.ID
}

// difference lists the fields that a change set. It leaves out id, version, created and updated.
func difference(c event.Change) string {
	var parts []string
	if rawjson.KindOf(c.Record) == rawjson.Object {
		for member, after := range rawjson.Members(c.Record) {
			name := string(member)
			before := []byte(nil)
			if rawjson.KindOf(c.Before) == rawjson.Object {
				before = rawjson.Member(c.Before, name)
			}
			switch {
			case name == "id" || name == "version" || name == "created" || name == "updated":
			case before == nil && rawjson.KindOf(after) != rawjson.Null:
				parts = append(parts, name+"="+fitCell(string(after)))
			case before != nil && string(before) != string(after):
				parts = append(parts, name+": "+fitCell(string(before))+" → "+fitCell(string(after)))
			}
		}
	}
	if len(c.Omitted) > 0 {
		parts = append(parts, "(too large to include: "+strings.Join(c.Omitted, ", ")+")")
	}
	return strings.Join(parts, ", ")
}
