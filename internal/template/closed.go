package template

import "github.com/beds-go/beds/pkg/event"

// View returns a Set of the same templates. Closing a template in one Set does not close it in the other.
func (s *Set) View() *Set { return &Set{all: s.all, byName: s.byName} }

// Close makes Lookup refuse a template as unavailable, with why as the message. An empty why opens
// the template again. Close reports whether that changes anything.
func (s *Set) Close(t *Template, why string) (changed bool) {
	if why == "" {
		_, changed = s.closed.LoadAndDelete(t)
		return changed
	}
	before, _ := s.closed.Swap(t, why)
	return before != why
}

func (s *Set) ifOpen(t *Template) (*Template, *event.Error) {
	if why, closed := s.closed.Load(t); closed {
		return nil, event.Errorf(event.CodeUnavailable, "template", "%s", why)
	}
	return t, nil
}
