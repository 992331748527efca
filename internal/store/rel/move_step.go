package rel

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/beds-go/beds/internal/store"
)

// A step of a move is one transaction. It inserts its name into this table, with the keys that it skipped,
// so it can commit only once. To cancel a step that has not run, SettlePut inserts the name first, with
// null for the keys.
const (
	stepsTable  = "beds_moves"
	createSteps = "CREATE TABLE IF NOT EXISTS " + stepsTable + " (name varchar(128) PRIMARY KEY, left_keys longtext, put_keys longtext, made datetime NOT NULL DEFAULT NOW(), KEY (made))" + tableOptions
	sweepSteps  = "DELETE FROM " + stepsTable + " WHERE made < NOW() - INTERVAL 1 YEAR LIMIT 10000"
)

// step runs work as one step of a move, and returns the keys that work skipped. It stores putKeys with the
// step, so that SettlePut can find them later.
func (s *Store) step(ctx context.Context, step store.Step, putKeys []string, work func(context.Context, *tx, store.Skipped) error) (store.Skipped, error) {
	skipped := store.Skipped{}
	err := s.runOnce(ctx, workTimeout+s.lockWait, attempt{}, func(ctx context.Context, t *tx) error {
		if err := work(ctx, t, skipped); err != nil {
			return err
		}
		return t.commitStep(ctx, step, skipped, putKeys)
	})
	if err == nil {
		return skipped, nil
	}
	if errors.Is(err, errReshaped) || errors.Is(err, store.ErrSettled) {
		return nil, err
	}
	return nil, s.primary.classifyError(ctx, err)
}

// commitStep records the step and commits. It returns [store.ErrSettled] if the step already has a row.
func (t *tx) commitStep(ctx context.Context, step store.Step, skipped store.Skipped, putKeys []string) error {
	outcome, _ := json.Marshal(skipped) // It holds only strings.
	keys, _ := json.Marshal(putKeys)    // They are strings.
	t.held.add("INSERT INTO ", stepsTable, " (name, left_keys, put_keys) VALUES (")
	t.held.addText(step.Name)
	t.held.add(",")
	t.held.addText(string(outcome))
	t.held.add(",")
	t.held.addText(string(keys))
	t.held.add(");")
	err := t.commit(ctx)
	if err != nil && faultOf(err) == takenKey {
		return store.ErrSettled
	}
	return err
}

// SettlePut implements [store.Mover].
func (s *Store) SettlePut(ctx context.Context, step store.Step, keys []string) ([]string, error) {
	bounded, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	if _, err := s.primary.ExecContext(bounded, "INSERT IGNORE INTO "+stepsTable+" (name) VALUES (?)", step.Name); err != nil {
		return nil, s.primary.classifyError(ctx, err)
	}
	outcomes, err := s.texts(bounded, "SELECT CONCAT('[', left_keys, ',', IFNULL(put_keys, 'null'), ']') FROM "+stepsTable+" WHERE left_keys IS NOT NULL AND name = ?", step.Name)
	if err != nil || len(outcomes) == 0 {
		return nil, s.primary.classifyError(ctx, err)
	}
	var skipped store.Skipped
	var putKeys []string
	if err := json.Unmarshal([]byte(outcomes[0]), &[]any{&skipped, &putKeys}); err != nil {
		return nil, fmt.Errorf("%w: the step %s in %s: %w", store.ErrUnreadable, step.Name, stepsTable, err)
	}
	if keys == nil {
		keys = putKeys
	}
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return skipped[key] != "" }), nil
}

// Forget implements [store.Recaller].
func (s *Store) Forget(ctx context.Context, steps []string) error {
	var query statement
	query.add("UPDATE ", stepsTable, " SET put_keys = NULL WHERE name IN ")
	query.addKeys(steps)
	_, err := s.primary.ExecContext(ctx, string(query.text), query.arguments...)
	return s.primary.classifyError(ctx, err)
}

// SettleRemove implements [store.Mover].
func (s *Store) SettleRemove(ctx context.Context, step store.Step, keys []string) (removed, uncertain []string, err error) {
	removed, err = s.SettlePut(ctx, step, keys)
	return removed, nil, err
}
