package urlquery

import (
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

func TestRetype(t *testing.T) {
	mixed := MixedOf(event.Description{Store: "rec", PrimaryKey: []string{"_id"}, Fields: []event.FieldDescription{
		{Name: "_id", Type: "json"},
		{Name: "name", Type: "text"},
		{Name: "home", Type: "object", Fields: []event.FieldDescription{{Name: "zip", Type: "json"}}},
	}})
	for name, c := range map[string]struct {
		query, want string
		mayNeed     bool
	}{
		"a number":                {`home.zip=gt.10`, `{"home.zip":{"gt":10}}`, true},
		"a number in quotes":      {`home.zip=eq."10"`, `{"home.zip":{"eq":"10"}}`, true},
		"text":                    {`home.zip=eq.007`, `{"home.zip":{"eq":"007"}}`, false},
		"a list":                  {`_id=not.in.(1,a,true,{"$oid":"x"})`, `{"not":{"_id":{"in":[1,"a",true,{"$oid":"x"}]}}}`, true},
		"a pattern":               {`_id=ilike.7`, `{"_id":{"ilike":"7"}}`, false},
		"another field in groups": {`or=(name.eq.7,_id.eq.7)`, `{"or":[{"name":{"eq":"7"}},{"_id":{"eq":7}}]}`, true},
	} {
		t.Run(name, func(t *testing.T) {
			params, _ := Split(c.query)
			var r event.Request
			if cause := Apply(&r, params); cause != nil {
				t.Fatal(cause)
			}
			if got := MayNeedRetype(&r); got != c.mayNeed {
				t.Errorf("MayNeedRetype is %v", got)
			}
			mixed.Retype(&r)
			if string(r.Where) != c.want {
				t.Errorf("got %s, want %s", r.Where, c.want)
			}
		})
	}

	t.Run("every key survives a path", func(t *testing.T) {
		for _, key := range []string{`7`, `"7"`, `"a"`, `""`, `"\"a\""`, `" 7"`, `"null"`, `"[1]"`, `true`, `"true"`, `{"a":1,"b":"c"}`} {
			r := event.Request{Key: rawjson.AppendString(nil, rawjson.ToBare([]byte(key)))}
			mixed.Retype(&r)
			if string(r.Key) != key {
				t.Errorf("%s came back as %s", key, r.Key)
			}
		}
	})
}
