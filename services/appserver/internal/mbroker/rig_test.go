package mbroker_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/cli/importer"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const (
	plainFields = `[fields]
name = { type = "string", required = true, max_length = 20 }
n = "integer"
`
	uniqueFields = plainFields + `[[indexes]]
fields = ["name"]
unique = true
`
)

// rig is a running appServer with the templates A and B.
type rig struct {
	*testing.T
	settings *config.Config
	client   *client.Client
}

func start(t *testing.T, settings *config.Config, templates ...string) rig {
	t.Helper()
	settings.Templates.Dir, settings.AppServer.Listen, settings.Log.Ship = nodetest.Templates(t, templates...), "", false
	nodetest.Start(t, appserver.Run, settings)
	return rig{t, settings, nodetest.Client(t, settings)}
}

// onBothStores runs a test with A and B both declared by the rest of a template file.
func onBothStores(t *testing.T, rest string, test func(r rig, store string)) {
	t.Parallel()
	for _, store := range []string{"rel", "rec"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			settings, head := nodetest.Config(t), "name = %q\nstore = %q\n"
			settings.AppServer.Stores = []string{store}
			test(start(t, settings, fmt.Sprintf(head, "A", store)+rest, fmt.Sprintf(head, "B", store)+rest), store)
		})
	}
}

func (r rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) same(got, want string) {
	r.Helper()
	if got != want {
		r.Errorf("got\n%.3000s\nwant\n%.3000s", got, want)
	}
}

func (r rig) holds(text string, parts ...string) {
	r.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			r.Errorf("%q is not in:\n%.3000s", part, text)
		}
	}
}

func (r rig) do(text string) event.Reply {
	r.Helper()
	var request event.Request
	r.must(request.UnmarshalJSON([]byte(text)))
	reply, err := r.client.Do(r.Context(), request)
	r.must(err)
	return reply
}

func (r rig) describe(name string) event.Description {
	r.Helper()
	descriptions, err := r.client.Describe(r.Context())
	r.must(err)
	for _, d := range descriptions {
		if d.Name == name {
			return d
		}
	}
	r.Fatalf("no template %s", name)
	return event.Description{}
}

func (r rig) prepare(name, content string, im importer.Import) *importer.Import {
	r.Helper()
	im.Client, im.Template, im.Timeout = r.client, r.describe(name), nodetest.WaitTimeout
	var err error
	im.File, err = datafile.Open(r.Context(), io.NewSectionReader(strings.NewReader(content), 0, int64(len(content))), "", im.Template, datafile.Options{})
	r.must(err)
	r.Cleanup(im.Close)
	return &im
}

// load imports a file, checks the counts "created replaced skipped rejected", and returns the rejected rows.
func (r rig) load(name, content string, options importer.Import, want string) string {
	r.Helper()
	im := r.prepare(name, content, options)
	r.must(im.Run(r.Context()))
	var rejected strings.Builder
	r.must(im.WriteRejected(r.Context(), &rejected))
	if got := fmt.Sprint(im.Created, im.Replaced, im.Skipped, im.Rejected); got != want {
		r.Errorf("the counts are %s, not %s\n%.2000s", got, want, &rejected)
	}
	return rejected.String()
}

// interrupt imports a file until its first chunk is answered.
func (r rig) interrupt(name, content string) {
	r.Helper()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	if r.prepare(name, content, importer.Import{Progress: func(int) { cancel() }}).Run(ctx) == nil {
		r.Fatal("the import was not interrupted")
	}
}

func (r rig) export(name string, o datafile.WriteOptions) string {
	r.Helper()
	d := r.describe(name)
	request := event.Request{Op: event.OpBulkExport, Template: name, Select: o.Select}
	if len(o.Select) > 0 {
		request.Order = o.Select[:1]
	}
	if d.SoftDelete {
		request.Deleted = "include"
	}
	var out strings.Builder
	w := datafile.NewWriter(&out, d, o)
	for more := true; more; more = request.Cursor != "" {
		page, err := r.client.Do(r.Context(), request, client.OnKey(importer.ObjectKey(d)))
		r.must(err)
		for _, record := range page.Records {
			r.must(w.Write(record))
		}
		request.Cursor = page.Cursor
	}
	r.must(w.Close())
	return out.String()
}

// table returns some fields of every record as CSV, ordered by the first, with spaces between the rows.
func (r rig) table(name string, fields ...string) string {
	r.Helper()
	return strings.Join(strings.Fields(r.export(name, datafile.WriteOptions{Format: datafile.CSV, Select: fields}))[1:], " ")
}

func (r rig) count(name string) string {
	r.Helper()
	return fmt.Sprint(*r.do(`{"op":"fetch","count":true,"limit":1,"template":"` + name + `"}`).Total)
}
