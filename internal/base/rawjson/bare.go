package rawjson

// A URL or a command line has only text. Where a field may hold a value of any type, that text is a
// bare value: JSON in which a string needs no quotes, unless it could be taken for something else.

// FromBare returns the JSON of a bare value. 7, true, {"a":1} and "7" are JSON already, and any other
// text is a string.
func FromBare(text string) []byte {
	if isJSON(text) {
		return []byte(text)
	}
	return AppendString(nil, text)
}

// ToBare is the reverse of FromBare.
func ToBare(value []byte) string {
	text, isString := Text(value)
	if !isString || text == "" || isJSON(text) {
		return string(value)
	}
	return text
}

func isJSON(text string) bool {
	checked, err := Check([]byte(text))
	if err != nil || len(checked) != len(text) {
		return false
	}
	kind := KindOf(checked)
	return kind != Null && kind != Array
}
