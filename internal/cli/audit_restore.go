package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// restoreVersion writes an earlier version of a record back. which is a version number or an audit
// entry's id. It uses ordinary writes, each guarded by the version last read, so it cannot overwrite
// a concurrent change.
func (a *app) restoreVersion(ctx context.Context, s *session, name, key, which string, ifVersion *int64) error {
	described, err := s.Do(ctx, event.Request{Op: event.OpDescribe, Template: name})
	if err != nil {
		return afterRead(err)
	}
	var t event.Description
	if err := json.Unmarshal(described.Records[0], &t); err != nil {
		return err
	}
	request := event.Request{Op: event.OpUpdate, Template: t.Name, Key: rawjson.AppendString(nil, key), Actor: operatorActor()}
	current, err := s.currentRecord(ctx, &t, request.Key)
	if err != nil {
		return err
	}
	wanted, err := s.earlierRecord(ctx, &t, a.tenant, key, which)
	switch {
	case err != nil:
		return err
	case current == nil && ifVersion != nil:
		return event.Errorf(event.CodeVersionMismatch, "if_version", "%s has no record %q to be at version %d", t.Name, key, *ifVersion)
	case current == nil:
		request.Op = event.OpWrite
	case ifVersion != nil:
		request.IfVersion = ifVersion
	default:
		request.IfVersion = versionIn(&t, current)
	}
	fields := slices.DeleteFunc(slices.Clone(t.Fields), func(f event.FieldDescription) bool {
		return f.Name == t.VersionField || slices.Contains(t.PrimaryKey, f.Name)
	})
	if request.Data, err = writableValues(fields, wanted, current); err != nil {
		return err
	}
	if t.SoftDelete && isDeleted(current) {
		undelete := request
		undelete.Op = event.OpRestore
		undelete.Data = nil
		reply, err := s.Do(ctx, undelete)
		if err != nil {
			return err
		}
		request.IfVersion = versionIn(&t, reply.Records[0])
		a.note("The soft delete is undone.")
	}
	reply, err := s.Do(ctx, request)
	if err != nil {
		return err
	}
	if current == nil && slices.ContainsFunc(t.Fields, hasHidden) {
		a.note("The record was deleted for good, so its hidden fields start anew.")
	}
	if a.wantsJSON() {
		return a.printJSON(reply)
	}
	defer a.note("Restored.")
	return a.printRecords(reply.Records)
}

// earlierRecord returns the record as it was at a version, or after the entry with a given id.
// The version that the first audited change replaced has no entry of its own, so it is taken from
// that change's "before".
func (s *session) earlierRecord(ctx context.Context, t *event.Description, tenant, key, which string) ([]byte, error) {
	where := event.Filter{"template": t.Name, "key": key}
	version, parseErr := strconv.ParseInt(which, 10, 64)
	byVersion := parseErr == nil
	if !byVersion {
		where["id"] = which
	} else {
		where["version"] = event.Filter{"in": []int64{version, version + 1}}
	}
	entries, err := s.auditEntries(ctx, where, "-sequence", 0)
	if err != nil {
		return nil, err
	}
	// In a tenant's own database, the same key is another record.
	entries = slices.DeleteFunc(entries, func(e auditEntry) bool {
		_, _, ownDatabases := s.settings.ForTenant(e.Tenant)
		return ownDatabases && e.Tenant != tenant
	})
	side := "record"
	image := func(e auditEntry) []byte { return e.Record }
	lacks := func(e auditEntry) bool {
		if rawjson.KindOf(image(e)) != rawjson.Object {
			return true
		}
		has := versionIn(t, image(e))
		return byVersion && (has == nil || *has != version)
	}
	if byVersion && !slices.ContainsFunc(entries, func(e auditEntry) bool { return !lacks(e) }) {
		side = "before"
		image = func(e auditEntry) []byte { return e.Before }
	}
	var choices []string
	entries = slices.DeleteFunc(entries, lacks)
	for _, e := range entries {
		choices = append(choices, fmt.Sprintf("\n  --restore %s   (%s)", e.ID, e.Time.Local().Format(changeTimeLayout)))
	}
	switch {
	case len(entries) == 0:
		return nil, event.Errorf(event.CodeNotFound, "", "the audit trail has no version %q of %s record %q", fitCell(which), t.Name, fitCell(key))
	case len(entries) > 1:
		return nil, fmt.Errorf("the record was deleted and made again, and has had version %s %d times; choose one:%s", which, len(entries), strings.Join(choices, ""))
	case t.SoftDelete && isDeleted(image(entries[0])):
		return nil, errors.New("the record was deleted at that version; choose an earlier one, or use `beds delete`")
	}
	for _, path := range entries[0].Omitted {
		if field, omitted := strings.CutPrefix(path, side+"."); omitted {
			return nil, fmt.Errorf("that version cannot be restored: %s was too large for its entry", field)
		}
	}
	return image(entries[0]), nil
}

// currentRecord returns the stored record, even if it is soft-deleted, or nil if there is none.
func (s *session) currentRecord(ctx context.Context, t *event.Description, key []byte) ([]byte, error) {
	fetch := event.Request{Op: event.OpFetch, Template: t.Name, Key: key}
	if t.SoftDelete {
		fetch.Deleted = "include"
	}
	reply, err := s.Do(ctx, fetch)
	if errors.Is(err, event.CodeNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, afterRead(err)
	}
	return reply.Records[0], nil
}

func memberOf(object []byte, name string) []byte {
	if rawjson.KindOf(object) != rawjson.Object {
		return nil
	}
	return rawjson.Member(object, name)
}

func isDeleted(record []byte) bool {
	return rawjson.KindOf(memberOf(record, "deleted")) != rawjson.Null
}

func versionIn(t *event.Description, record []byte) *int64 {
	if version, err := strconv.ParseInt(cell(memberOf(record, t.VersionField)), 10, 64); err == nil && t.VersionField != "" {
		return &version
	}
	return nil
}

func hasHidden(f event.FieldDescription) bool {
	return f.Hidden || slices.ContainsFunc(f.Fields, hasHidden)
}

// writableValues returns the data for a write that restores earlier. It leaves out hidden and read-only
// fields and those that earlier lacks, so they keep their current values.
func writableValues(fields []event.FieldDescription, earlier, current []byte) (data []byte, err error) {
	data = []byte{'{'}
	for _, f := range fields {
		value := memberOf(earlier, f.Name)
		now := memberOf(current, f.Name)
		isObject := len(f.Fields) > 0
		switch {
		case f.ReadOnly || f.Hidden || value == nil:
			continue
		case isObject && rawjson.KindOf(value) == rawjson.Object:
			if value, err = writableValues(f.Fields, value, now); err != nil {
				return nil, err
			}
		case isObject && hasHidden(f) && rawjson.KindOf(now) == rawjson.Object:
			return nil, fmt.Errorf("%s was null at that version, which would erase its hidden fields; to do that, first set it to null with `beds update`", f.Name)
		}
		data = append(rawjson.AppendName(data, f.Name), value...)
	}
	return append(data, '}'), nil
}
