package deadletters

import (
	"testing"

	"github.com/beds-go/beds/internal/bus"
)

func TestCauses_DifferOnlyInWhatMatters(t *testing.T) {
	for reason, want := range map[string]string{
		`Orders has no record "a\"1"`:                           `Orders has no record …`,
		`Orders has no record "cut sho`:                         `Orders has no record …`,
		`Lines has no record [10,"x"]`:                          `Lines has no record …`,
		`the record is at version 12, not -3.5`:                 `the record is at version N, not N`,
		`address2 can't hold 'x y' at 127.0.0.1:3306 after 5s`:  `address2 can't hold … at N after N`,
		`0193a1b2-7c3d-7e4f-8a5b-6c7d8e9f0a1b is taken`:         `N is taken`,
		`the body is not JSON: invalid character '}' at byte 7`: `the body is not JSON: invalid character … at byte N`,
	} {
		if got := causeOf(reason); got != want {
			t.Errorf("%s: got %s, want %s", reason, got, want)
		}
	}
}

func TestMask_HidesSecretsAndNothingElse(t *testing.T) {
	hidden := map[string][]string{"cards": {"PIN", "bank", "bank.name", "holder.ssn"}, "notes": nil}
	for body, want := range map[string]string{
		"\ufeff { \"template\":\"Cards\",\"op\":\"write\",\"data\":{\"p\\u0069n\" : 1.10, \"name\":1.10}}\r\n": "\ufeff { \"template\":\"Cards\",\"op\":\"write\",\"data\":{\"p\\u0069n\" : \"[hidden]\", \"name\":1.10}}\r\n",

		`{"template":"Cards","op":"update","data":{"bank.name":"b","holder":{"ssn":[1],"age":2}}}`: `{"template":"Cards","op":"update","data":{"bank.name":"[hidden]","holder":{"ssn":"[hidden]","age":2}}}`,
		`{"template":"Notes","op":"write","data":{"pin":1,"new_Password":"p"}}`:                    `{"template":"Notes","op":"write","data":{"pin":1,"new_Password":"[hidden]"}}`,
		`{"template":"Crads","op":"write","data":{"pin":1}}`:                                       `{"template":"Crads","op":"write","data":{"pin":"[hidden]"}}`,
		`{"template":"Notes","op":"transaction","args":[{"pin":1}]}`:                               `{"template":"Notes","op":"transaction","args":[{"pin":"[hidden]"}]}`,
		`{"template":"Cards","op":"write","data":"{\"pin\": 1}"}`:                                  `{"template":"Cards","op":"write","data":"[hidden]"}`,

		`{"template":"Cards","data":{"pin":"12`:  `[hidden]`,
		"user=a&password=b":                      `[hidden]`,
		"\xff\xfe'\x00p\x00i\x00n\x00'\x00:\x00": `[hidden]`,
		`{"spin": 1`:                             `{"spin": 1`,
	} {
		l := &letter{Standing: standing{About: describe("rec.write", bus.Envelope{}, []byte(body))}}
		if got, masked := secretsOf(l, hidden).mask([]byte(body)); string(got) != want || masked != (body != want) {
			t.Errorf("%q: got %q (masked: %v), want %q", body, got, masked, want)
		}
	}
}
