package store

// Split finds the items that make a batch fail, so that the others can still succeed.
//
// It calls try with the whole batch. If try reports that its part failed, Split calls it again with
// the first half of that part and then the second, and so on down. Items keep their order, and one
// bad item among n costs about 2·log2(n) further calls.
//
// A part of one item is never tried again, so try must record that item's failure itself. An error
// from try is for a fault that no item caused, such as an outage: Split stops and returns it.
// try is never called with an empty part.
func Split[T any](batch []T, try func(part []T) (failed bool, err error)) error {
	if len(batch) == 0 {
		return nil
	}
	failed, err := try(batch)
	if err != nil || !failed || len(batch) == 1 {
		return err
	}
	half := len(batch) / 2
	if err := Split(batch[:half], try); err != nil {
		return err
	}
	return Split(batch[half:], try)
}
