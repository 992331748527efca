// Package tomlfile reads TOML into a tree that keeps the order, the file and the
// line of every value, and binds that tree to structs.
package tomlfile

import (
	"fmt"
	"strconv"
)

// Kind is the TOML type of a node.
type Kind int

// The kinds of node. DateTime covers dates, times and both together.
const (
	Table Kind = iota
	Array
	String
	Integer
	Float
	Bool
	DateTime
)

// String names the kind as an error message would: "a table", "an integer".
func (k Kind) String() string {
	return [...]string{"a table", "a list", "a string", "an integer", "a float", "a boolean", "a date or time"}[k]
}

// Node is one value of a file, however the file spelled it.
type Node struct {
	Kind Kind
	// Key is set on the children of a table.
	Key string
	// Text is a scalar's value: the decoded string, "true" or "false", a date as
	// written, or a JSON number with the source's digits (inf and nan as written).
	Text string
	// Children are a table's entries or an array's items, in the order declared.
	Children []*Node
	File     string
	// Line starts at 1. It is 0 for a value whose source has no lines.
	Line int
}

// Child returns a table's entry, or nil when it has none or n is nil.
func (n *Node) Child(key string) *Node {
	if n == nil || n.Kind != Table {
		return nil
	}
	for _, child := range n.Children {
		if child.Key == key {
			return child
		}
	}
	return nil
}

// Errorf returns an error that starts with the node's place, "file:line: ".
func (n *Node) Errorf(format string, args ...any) error {
	place := n.File
	if n.Line > 0 {
		place += ":" + strconv.Itoa(n.Line)
	}
	return fmt.Errorf("%s: %w", place, fmt.Errorf(format, args...))
}
