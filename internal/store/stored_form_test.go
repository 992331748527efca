package store

import (
	"encoding/hex"
	"testing"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// If one of these changes, stored receipts stop matching the requests that made them, and a repeat is applied again.
func TestReceiptsKeepTheirKeysAndFingerprints(t *testing.T) {
	t.Parallel()
	r := &event.Request{
		ID: "order-1042", Op: event.OpUpdate, Tenant: "acme", Actor: &event.Actor{ID: "shop"}, IfVersion: new(int64(3)), MaxAffected: 5,
		Key: []byte(`"k"`), Data: []byte(`{"z": "\u00e9", "a": [1.50, null]}`), Inc: []byte(`{"n":9007199254740993}`),
	}
	key := KeyOf(&template.Template{Name: "Orders", Table: "msOrders"}, r)
	for want, got := range map[string]Digest{
		"515c2f07376661fa450ce2e3ab3bd280": key.Scope,
		"1c5d2dd97ba9df0f43237e576c0a0a1a": key.next().Scope,
		"e795c3a2439f32f33ed97764e7915f1d": Fingerprint(r),
	} {
		if hex.EncodeToString(got[:]) != want {
			t.Errorf("got %x; want %s", got, want)
		}
	}
}

// If one of these changes, every stored field of the type seems to need a conversion.
func TestTypeNameKeepsItsStoredSpellings(t *testing.T) {
	t.Parallel()
	for f, want := range map[*template.Field]string{
		{Type: template.String}:            "string",
		{Type: template.Text}:              "string",
		{Type: template.Integer}:           "integer",
		{Type: template.Float}:             "float",
		{Type: template.Decimal, Scale: 2}: "decimal with scale 2",
		{Type: template.Boolean}:           "boolean",
		{Type: template.DateTime}:          "datetime",
		{Type: template.Date}:              "date",
		{Type: template.Binary}:            "binary",
		{Type: template.JSON}:              "json",
		{Type: template.Object}:            "object",

		{Type: template.List, Element: &template.Field{Type: template.Text}}: "list of string",
	} {
		if got := TypeName(f); got != want {
			t.Errorf("%s is named %q; want %q", f.Type, got, want)
		}
	}
}
