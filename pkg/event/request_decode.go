package event

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
)

var requestMembers = []string{
	"id", "op", "template", "key", "data", "inc", "args", "where", "order", "select", "limit", "cursor",
	"count", "deleted", "replica", "tier", "if_version", "max_affected", "actor", "tenant", "deadline",
	"parent_id", "traceparent",
}

var tenantName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// UnmarshalJSON reads a request strictly: an unknown, repeated or mistyped member is an [*Error]
// that names it, and a null one is absent. ID is set even then, so the error can be addressed.
func (r *Request) UnmarshalJSON(text []byte) error {
	*r = Request{}
	text = bytes.TrimSpace(text)
	if err := r.decode(text); err != nil {
		if id, ok := rawjson.Text(rawjson.Member(text, "id")); ok {
			r.ID = id
		}
		return err
	}
	return nil
}

func (r *Request) decode(text []byte) *Error {
	if kind := rawjson.KindOf(text); kind != rawjson.Object {
		return Errorf(CodeInvalid, "", "a request is a JSON object, not %s", kind)
	}
	if err := checkLimits(text); err != nil {
		return err
	}
	var seen uint32
	for name, value := range rawjson.Members(text) {
		at := slices.IndexFunc(requestMembers, func(member string) bool { return member == string(name) })
		if at < 0 {
			field := string(name[:min(len(name), 64)])
			return Errorf(CodeInvalid, field, "unknown request field %q; the fields are %s", field, strings.Join(requestMembers, ", "))
		}
		member := requestMembers[at]
		if seen&(1<<at) != 0 {
			return Errorf(CodeInvalid, member, "%s is given twice", member)
		}
		seen |= 1 << at
		if rawjson.KindOf(value) == rawjson.Null {
			continue
		}
		if err := r.set(member, value); err != nil {
			return Errorf(CodeInvalid, member, "%s %v", member, err)
		}
	}
	return checkID(r.ID)
}

func (r *Request) set(member string, value []byte) (err error) {
	switch member {
	case "id":
		r.ID, err = readText(value)
	case "op":
		var op string
		op, err = readText(value)
		r.Op = Op(op)
	case "template":
		r.Template, err = readText(value)
	case "key":
		r.Key = bytes.Clone(value)
	case "data":
		r.Data = bytes.Clone(value)
	case "inc":
		r.Inc = bytes.Clone(value)
	case "args":
		r.Args = bytes.Clone(value)
	case "where":
		r.Where = bytes.Clone(value)
	case "order":
		r.Order, err = readTexts(value)
	case "select":
		r.Select, err = readTexts(value)
	case "limit":
		r.Limit, err = readCount(value)
	case "cursor":
		r.Cursor, err = readText(value)
	case "count":
		r.Count, err = readFlag(value)
	case "deleted":
		r.Deleted, err = readText(value)
	case "replica":
		r.Replica, err = readFlag(value)
	case "tier":
		text, _ := rawjson.Text(value)
		if r.Tier = Tier(text); r.Tier != TierLive && r.Tier != TierCool {
			err = errors.New(`must be "live" or "cool"`)
		}
	case "if_version":
		r.IfVersion = new(int64)
		if *r.IfVersion, err = strconv.ParseInt(string(value), 10, 64); err != nil {
			err = errors.New("must be an integer")
		}
	case "max_affected":
		r.MaxAffected, err = readCount(value)
	case "actor":
		r.Actor, err = readActor(value)
	case "tenant":
		if r.Tenant, err = readText(value); r.Tenant != "" && !tenantName.MatchString(r.Tenant) {
			err = errors.New("must be 1 to 64 letters, digits, _ or -")
		}
	case "deadline":
		text, _ := rawjson.Text(value)
		if r.Deadline, err = time.Parse(time.RFC3339Nano, text); err != nil {
			err = errors.New("must be an RFC 3339 time, like 2030-01-31T12:00:00Z")
		}
	case "parent_id":
		r.ParentID, err = readText(value)
	case "traceparent":
		r.Traceparent, err = readText(value)
	}
	return err
}

func readText(value []byte) (string, error) {
	text, ok := rawjson.Text(value)
	if !ok {
		return "", errors.New("must be a string of valid Unicode")
	}
	return text, nil
}

func readTexts(value []byte) ([]string, error) {
	var texts []string
	if len(value) > 1<<16 || json.Unmarshal(value, &texts) != nil {
		return nil, errors.New("must be an array of field names")
	}
	return texts, nil
}

func readFlag(value []byte) (bool, error) {
	if rawjson.KindOf(value) != rawjson.Boolean {
		return false, errors.New("must be true or false")
	}
	return value[0] == 't', nil
}

// readCount caps a number that overflows, so that it is refused as too large and not as malformed.
func readCount(value []byte) (int, error) {
	count, err := strconv.ParseUint(string(value), 10, 31)
	if errors.Is(err, strconv.ErrRange) {
		return math.MaxInt32, nil
	}
	if err != nil || count == 0 {
		return 0, errors.New("must be an integer, at least 1")
	}
	return int(count), nil
}

func readActor(value []byte) (*Actor, error) {
	actor := &Actor{}
	var err error
	if rawjson.KindOf(value) == rawjson.Object {
		for name, member := range rawjson.Members(value) {
			switch {
			case err != nil || rawjson.KindOf(member) == rawjson.Null:
			case string(name) == "id":
				actor.ID, err = readText(member)
			case string(name) == "roles":
				actor.Roles, err = readTexts(member)
			case string(name) == "source":
				actor.Source, err = readText(member)
			default:
				return nil, errors.New("has the unknown field " + strconv.Quote(string(name[:min(len(name), 64)])))
			}
		}
	}
	if err != nil || actor.ID == "" {
		return nil, errors.New("must be an object with a string id, and optionally roles (strings) and source")
	}
	return actor, nil
}
