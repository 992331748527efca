package brokerin

import (
	"context"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/cluster"
)

// fact is something that a node reported and that dead letters still need after the node is forgotten: a
// routing key, a template, or a hidden field. Its text is "key KEY", "template NAME" or "template NAME
// HIDDEN-FIELD".
type fact struct {
	Text string `bson:"_id"`
}

// learn adds the facts in a report. The caller must hold r.mu.
func (r *NodeRegistry) learn(report *cluster.Report) {
	add := func(words ...string) {
		if f := (fact{strings.Join(words, " ")}); !r.facts[f] {
			r.facts[f] = false
		}
	}
	for _, pool := range report.Pools {
		add("key", pool.Key)
	}
	for template, fields := range report.Hidden {
		add("template", strings.ToLower(template))
		for _, field := range fields {
			add("template", strings.ToLower(template), field)
		}
	}
}

func (r *NodeRegistry) loadFacts(ctx context.Context) error {
	facts, err := r.known.Find(ctx, bson.D{}, options.Find())
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range facts {
		r.facts[f] = true
	}
	return err
}

// Keys returns every routing key that a node is known to have served.
func (r *NodeRegistry) Keys() (keys []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for f := range r.facts {
		if key, is := strings.CutPrefix(f.Text, "key "); is {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Hidden returns, by lower-case template name, every field that a node has ever had hidden.
func (r *NodeRegistry) Hidden(ctx context.Context) (map[string][]string, error) {
	if err := r.loadFacts(ctx); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	hidden := map[string][]string{}
	for f := range r.facts {
		if words := strings.SplitN(f.Text, " ", 3); len(words) > 1 && words[0] == "template" {
			hidden[words[1]] = append(hidden[words[1]], words[2:]...)
		}
	}
	return hidden, nil
}
