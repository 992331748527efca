//go:build upgrade

package upgrade

import (
	"encoding/json"
	"testing"
)

// recording holds the answers that released nodes gave, so that later nodes can be held to them.
// That covers the values that no test can know beforehand, such as times and generated ids.
type recording struct {
	cluster *cluster
	pages   []recordedPage
}

type recordedPage struct {
	name, key, request, answer string
}

// record asks a question and keeps the answer. It follows cursors to the last page, and keeps each
// page under the cursor that the released node handed out. want is the records of all pages, as a
// JSON array for [expect].
func (r *recording) record(t *testing.T, name, key, request, want string) {
	t.Helper()
	records := []json.RawMessage{}
	page := recordedPage{name: name, key: key, request: request}
	for {
		page.answer = r.cluster.do(t, key, page.request)
		r.pages = append(r.pages, page)
		answer := decode[reply](t, page.answer)
		records = append(records, answer.Records...)
		if answer.Cursor == "" {
			break
		}
		page.name = name + ", from a recorded cursor"
		page.request = withMember(request, "cursor", answer.Cursor)
	}
	expect(t, encode(t, records), want)
}

// verify asks every question again. Each answer must hold all that the recorded one held.
func (r *recording) verify(t *testing.T) {
	for _, page := range r.pages {
		t.Run(page.name, func(t *testing.T) {
			answer := r.cluster.do(t, page.key, page.request)
			expect(t, answer, withoutMembers(t, page.answer, "id", "cursor"))

			// A cursor is opaque, so its text may change. There must be one where there was one.
			hasMore := decode[reply](t, answer).Cursor != ""
			hadMore := decode[reply](t, page.answer).Cursor != ""
			if hasMore != hadMore {
				t.Errorf("the answer has a cursor: %t; want %t", hasMore, hadMore)
			}
		})
	}
}

func withoutMembers(t *testing.T, object string, names ...string) string {
	t.Helper()
	members := decode[map[string]json.RawMessage](t, object)
	for _, name := range names {
		delete(members, name)
	}
	return encode(t, members)
}
