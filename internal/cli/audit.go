package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

// auditEntry is one record of the built-in Audit template: a change, or an operator's command.
type auditEntry struct {
	event.Change
	Node   string          `json:"node"`
	Error  string          `json:"error"`
	Args   json.RawMessage `json:"args"`
	Result json.RawMessage `json:"result"`
	text   json.RawMessage
}

func (a *app) auditCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "audit [TEMPLATE [KEY]]",
		Short: "Show who changed what, and restore an earlier version",
		Long: `Show the audit trail, oldest first: a record's whole history, or else the latest entries.
It holds the changes of templates that set audit = true, and operators' commands.`,
		Example: `  beds audit Orders order-7
  beds audit Orders order-7 --restore 2
  beds audit --commands`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: a.completeTemplate,
	}
	flags := command.Flags()
	limit := flags.IntP("limit", "n", 50, "show the latest `N` entries (default for one record: all)")
	actor := flags.String("actor", "", "only what this actor's `ID` did")
	commands := flags.Bool("commands", false, "only operators' commands")
	restore := flags.String("restore", "", "write the record back as it was at a `VERSION`, or after the entry with this id")
	ifVersion := flags.Int64("if-version", 0, "with --restore, fail unless the record's version is now `N`")
	for _, other := range []string{"limit", "actor", "commands"} {
		command.MarkFlagsMutuallyExclusive("restore", other)
	}

	command.RunE = func(command *cobra.Command, arguments []string) error {
		restoring := flags.Changed("restore")
		ofRecord := len(arguments) == 2
		switch {
		case slices.Contains(arguments, "") || flags.Changed("actor") && *actor == "":
			return errors.New("the template, the key or --actor is empty")
		case *limit < 1:
			return errors.New("--limit must be above zero")
		case restoring && !ofRecord:
			return errors.New("--restore needs a template and a key")
		case flags.Changed("if-version") && !restoring:
			return errors.New("--if-version is for --restore")
		case !flags.Changed("if-version"):
			ifVersion = nil
		}
		where := event.Filter{}
		order := "-time"
		if len(arguments) > 0 {
			where["template"] = event.Filter{"ilike": arguments[0]}
		}
		if ofRecord {
			where["key"] = arguments[1]
			order = "-sequence"
			if !flags.Changed("limit") {
				*limit = 0
			}
		}
		if *actor != "" {
			where["actor.id"] = *actor
		}
		if *commands {
			where["sequence"] = event.Filter{"is": nil}
		}
		ctx := command.Context()
		s, err := a.connect(ctx)
		if err != nil {
			return err
		}
		defer s.Close()
		if restoring {
			return a.restoreVersion(ctx, s, arguments[0], arguments[1], *restore, ifVersion)
		}
		entries, err := s.auditEntries(ctx, where, order, *limit)
		if err != nil {
			return err
		}
		if len(entries) == 0 {
			a.note("The audit trail has no such entries. It keeps the changes of templates that set audit = true.")
		}
		return a.printAudit(entries, ofRecord)
	}
	return command
}

// auditEntries fetches the latest limit entries by the given descending order, and returns them
// oldest first. A limit of 0 fetches them all.
func (s *session) auditEntries(ctx context.Context, where event.Filter, order string, limit int) (entries []auditEntry, err error) {
	request := event.Request{Template: "Audit", Order: []string{order}, Limit: event.MaxLimit}
	if limit > 0 {
		request.Limit = min(limit, event.MaxLimit)
	}
	if request.Where, err = json.Marshal(where); err != nil {
		return nil, err
	}
	for page, err := range s.Pages(ctx, request, client.OnKey(event.KeyAdmin)) {
		if err != nil {
			return nil, afterRead(err)
		}
		for _, text := range page.Records {
			entry := auditEntry{text: text}
			if err := json.Unmarshal(text, &entry); err != nil {
				return nil, err
			}
			entries = append(entries, entry)
		}
		if limit > 0 && len(entries) >= limit {
			entries = entries[:limit]
			break
		}
	}
	slices.Reverse(entries)
	return entries, nil
}

// printAudit leaves out the tenant column when no entry has a tenant, and the template and key
// columns when the entries are those of one record.
func (a *app) printAudit(entries []auditEntry, ofRecord bool) error {
	if a.wantsJSON() {
		texts := make([]json.RawMessage, len(entries))
		for at, e := range entries {
			texts[at] = e.text
		}
		return a.printJSON(texts)
	}
	rows := [][]string{{"time", "template", "key", "tenant", "version", "op", "actor", "change"}}
	for _, e := range entries {
		rows = append(rows, []string{
			e.Time.In(time.Local).Format(changeTimeLayout), e.Template, fitCell(cell(e.Key)), cmp.Or(e.Tenant, "-"), versionOf(e.Change), string(e.Op), actorOf(e.Change), e.summary(),
		})
	}
	hasTenants := slices.ContainsFunc(entries, func(e auditEntry) bool { return e.Tenant != "" })
	for at, row := range rows {
		if !hasTenants {
			row = slices.Delete(row, 3, 4)
		}
		if ofRecord {
			row = slices.Delete(row, 1, 3)
		}
		rows[at] = row
	}
	if len(entries) == 0 {
		return nil
	}
	return a.printTable(rows)
}

// summary describes the fields that a change set, or a command's node, arguments and result.
func (e auditEntry) summary() string {
	if e.Node == "" {
		return difference(e.Change)
	}
	parts := []string{"on " + e.Node}
	for _, value := range [][]byte{e.Args, e.Result} {
		if rawjson.KindOf(value) != rawjson.Null {
			parts = append(parts, fitCell(string(value)))
		}
	}
	if e.Error != "" {
		parts = append(parts, "failed: "+e.Error)
	}
	return strings.Join(parts, " ")
}
