package datafile

import "github.com/beds-go/beds/internal/template"

// syntax is a way to spell values in a file. Several field types may share one.
type syntax uint8

const (
	unknownSyntax  syntax = iota // of a type that a later version of BEDS added
	textSyntax                   // any text, in which spaces count and letters may be composed
	base64Syntax                 // text that may be empty, and is never changed
	verbatimSyntax               // trimmed, and passed as a JSON string for BEDS to check
	numberSyntax
	decimalSyntax // a number that is passed as a JSON string
	booleanSyntax
	dateSyntax
	dateTimeSyntax
	timeSyntax
)

// syntaxOf returns the syntax of a field type, given its name in a template's description.
func syntaxOf(typeName string) syntax {
	switch template.Type(typeName) {
	case template.String, template.Text:
		return textSyntax
	case template.Binary:
		return base64Syntax
	case template.Integer, template.Float:
		return numberSyntax
	case template.Decimal:
		return decimalSyntax
	case template.Boolean:
		return booleanSyntax
	case template.Date:
		return dateSyntax
	case template.DateTime:
		return dateTimeSyntax
	case template.Time:
		return timeSyntax
	case template.JSON, template.List, template.Object:
		// Their values are JSON, which split has read already. Only a misplaced string is left.
		return verbatimSyntax
	}
	return unknownSyntax
}

func (f *field) textual() bool { return f.syntax == textSyntax || f.syntax == base64Syntax }
func (f *field) numeric() bool { return f.syntax == numberSyntax || f.syntax == decimalSyntax }
