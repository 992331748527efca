package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/cli/adopt"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
)

// mongoDatabaseForm finds the database's name in a MongoDB URI.
var mongoDatabaseForm = regexp.MustCompile(`^mongodb(?:\+srv)?://[^/]+/([^/?@]+)(?:\?|$)`)

type adoptFlags struct {
	dsn, store, out string
	sample          int
	force           bool
}

func (a *app) adoptCommand() *cobra.Command {
	var f adoptFlags
	command := &cobra.Command{
		Use:   "adopt --out DIR [TABLE...]",
		Short: "Write templates for a database that already exists",
		Long: `Write a template with managed = false for each table and view of a MariaDB database, and one for
its procedures; or for each collection of a MongoDB database, from a sample. The database is only read.
Without --dsn it is the one in the configuration, which is the one that the nodes serve.`,
		Example: `  beds template adopt --out templates
  beds template adopt --dsn 'user:password@tcp(db:3306)/shop' --out templates invoice invoice_line
  beds template adopt --dsn mongodb://db:27017/shop --out templates`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := command.Flags()
	flags.StringVar(&f.out, "out", "", "the `DIR` to write into")
	flags.StringVar(&f.dsn, "dsn", "", "a MariaDB `DSN`, or a MongoDB URI that ends in its database")
	flags.StringVar(&f.store, "store", string(template.Rel), "which configured `STORE` to read: rel or rec")
	flags.IntVar(&f.sample, "sample", 1000, "how many documents of each collection to read")
	flags.BoolVar(&f.force, "force", false, "replace files that differ, and lose any edits in them")
	command.MarkFlagsMutuallyExclusive("dsn", "store")

	command.RunE = func(command *cobra.Command, only []string) error {
		switch {
		case f.out == "":
			return errors.New("adopt needs --out DIR, the folder to write templates into")
		case f.dsn == "" && flags.Changed("dsn"):
			return errors.New("--dsn is empty")
		case f.store != string(template.Rel) && f.store != string(template.Rec):
			return errors.New("--store must be rel (MariaDB) or rec (MongoDB)")
		case f.sample < 1:
			return errors.New("--sample must be at least 1")
		}
		settings, err := a.adoptSettings(&f)
		if err != nil {
			return err
		}
		drafts, err := f.propose(command.Context(), settings, only)
		if err != nil {
			return err
		}
		if len(drafts) == 0 {
			return errors.New("found nothing to adopt: the database is empty, or this account may see none of it")
		}
		folder := adopt.Folder{Dir: f.out, WBID: settings.ID.WBID, Force: f.force}
		if f.dsn == "" {
			// Ignore a folder that cannot be read: adopt also recognizes a managed table by its columns.
			folder.Served, _ = template.ReadFiles(settings.Templates.FS(), settings.Templates.Dir)
		}
		outcomes, err := folder.Write(drafts)
		return errors.Join(err, a.reportAdoption(outcomes))
	}
	return command
}

// adoptSettings returns the configuration, with the database that --dsn names in place of its own.
func (a *app) adoptSettings(f *adoptFlags) (*config.Config, error) {
	if f.dsn == "" {
		return a.settings()
	}
	settings, err := a.load("")
	if err != nil {
		return nil, err
	}
	if !strings.HasPrefix(f.dsn, "mongodb://") && !strings.HasPrefix(f.dsn, "mongodb+srv://") {
		settings.Rel = config.Default().Rel
		settings.Rel.DSN = config.Secret(f.dsn)
		return settings, nil
	}
	// Use a pattern, not the driver's parser. That looks a mongodb+srv name up in DNS, and reports a
	// DNS failure as a bad URI.
	path := mongoDatabaseForm.FindStringSubmatch(f.dsn)
	if path == nil {
		return nil, errors.New("--dsn must look like mongodb://host:27017/database")
	}
	database, err := url.PathUnescape(path[1])
	if err != nil {
		return nil, fmt.Errorf("the database's name in --dsn: %w", err)
	}
	f.store = string(template.Rec)
	settings.Rec = config.Rec{URI: config.Secret(f.dsn), Database: database}
	return settings, nil
}

// propose reads the database and returns a draft template for each source, or for those named in only.
func (f *adoptFlags) propose(ctx context.Context, settings *config.Config, only []string) ([]*adopt.Draft, error) {
	if f.store == string(template.Rec) {
		if settings.Rec.URI == "" {
			return nil, errors.New("the configuration has no rec.uri; give --dsn")
		}
		server, err := mongodb.Open(settings.Rec)
		if err != nil {
			return nil, err
		}
		defer server.Close()
		db, err := server.Driver()
		if err != nil {
			return nil, server.Unusable(err)
		}
		return adopt.Rec(ctx, db, only, f.sample)
	}
	if settings.Rel.DSN == "" {
		return nil, errors.New("the configuration has no rel.dsn; give --dsn")
	}
	db, err := rel.Connect(settings.Rel, "--dsn")
	if err != nil {
		return nil, err
	}
	defer db.Close()
	if err := db.PingContext(ctx); err != nil {
		return nil, fmt.Errorf("cannot reach MariaDB: %w", err)
	}
	return adopt.Rel(ctx, db, only)
}

// reportAdoption prints the outcomes. It fails if a file that differs from its draft was kept.
func (a *app) reportAdoption(outcomes []adopt.Outcome) (err error) {
	counts := map[adopt.Result]int{}
	rows := [][]string{{"source", "result", "file", "notes"}}
	for _, o := range outcomes {
		notes := ""
		counts[o.Result]++
		if o.Result == adopt.Skipped {
			notes = o.Notes[0]
		} else if len(o.Notes) > 0 {
			notes = plural(len(o.Notes), "note") + " in the file"
		}
		rows = append(rows, []string{o.Source, string(o.Result), o.File, notes})
	}
	if a.wantsJSON() {
		err = a.printJSON(append([]adopt.Outcome{}, outcomes...))
	} else if err = a.printTable(rows); err == nil {
		a.note("%s written, %d unchanged, %d skipped.", plural(counts[adopt.Written], "template"), counts[adopt.Unchanged], counts[adopt.Skipped])
	}
	if kept := counts[adopt.Kept]; kept > 0 {
		return fmt.Errorf("kept %s whose content differs from what adopt would write; compare with another --out, or replace with --force", plural(kept, "file"))
	}
	return err
}
