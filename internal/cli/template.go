package cli

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) templateCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check [DIR | FILE]",
		Short: "Check template files, with no server",
		Long:  "Check template files, with no server. The default is the configuration's templates folder.",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			descriptions, err := a.readTemplates(arguments)
			if err != nil {
				return err
			}
			if err := a.printTemplates(descriptions); err != nil || a.wantsJSON() {
				return err
			}
			a.note("%s, no faults.", plural(len(descriptions), "template"))
			return nil
		},
	}
	list := &cobra.Command{
		Use:               "list",
		Short:             "List the templates that the running nodes serve",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, _ []string) error {
			s, err := a.connect(command.Context())
			if err != nil {
				return err
			}
			defer s.Close()
			descriptions, err := s.Describe(command.Context())
			if err != nil {
				return afterRead(err)
			}
			return a.printTemplates(descriptions)
		},
	}
	return group("template", "Check, list and adopt templates", check, list, a.adoptCommand())
}

// readTemplates returns the users' templates at a path, or else in the configured folder.
func (a *app) readTemplates(path []string) ([]event.Description, error) {
	load := a.settings
	if len(path) > 0 {
		// Only id.wbid is needed, so do not look for a dev stack.
		load = func() (*config.Config, error) { return a.load("") }
	}
	settings, err := load()
	if err != nil {
		return nil, err
	}
	folder := settings.Templates.FS()
	dir := cmp.Or(settings.Templates.Dir, "built-in")
	if len(path) > 0 {
		info, err := os.Stat(path[0])
		if err != nil {
			return nil, err
		}
		folder = os.DirFS(path[0])
		dir = path[0]
		if !info.IsDir() {
			dir = filepath.Dir(dir)
			folder = loneFile{os.DirFS(dir), info}
		}
	}
	set, err := template.Load(folder, dir, settings.ID.WBID)
	if err != nil {
		return nil, err
	}
	var descriptions []event.Description
	for _, t := range set.All() {
		if t != template.Logger {
			descriptions = append(descriptions, t.Describe())
		}
	}
	if len(descriptions) == 0 {
		return nil, fmt.Errorf("found no template in %s; a template is a file whose name ends in .toml", slices.Concat(path, []string{dir})[0])
	}
	return descriptions, nil
}

// loneFile is a file system that lists only one of its files, so that the file can be checked alone.
type loneFile struct {
	fs.FS
	file fs.FileInfo
}

func (f loneFile) ReadDir(string) ([]fs.DirEntry, error) {
	return []fs.DirEntry{fs.FileInfoToDirEntry(f.file)}, nil
}

func (a *app) printTemplates(descriptions []event.Description) error {
	if a.wantsJSON() {
		return a.printJSON(descriptions)
	}
	rows := [][]string{{"template", "store", "fields"}}
	for _, d := range descriptions {
		var fields []string
		for _, field := range d.Fields {
			fields = append(fields, field.Name)
		}
		rows = append(rows, []string{d.Name, d.Store, strings.Join(fields, ", ")})
	}
	return a.printTable(rows)
}

// completeTemplate suggests template names. It reads the files, because a shell cannot wait for a broker.
func (a *app) completeTemplate(_ *cobra.Command, arguments []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(arguments) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	names := []string{template.Logger.Name}
	descriptions, _ := a.readTemplates(nil) // A fault only means fewer suggestions.
	for _, d := range descriptions {
		names = append(names, d.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
