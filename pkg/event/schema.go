package event

// The operations on managed templates' tables and collections. Each store answers for its own
// templates, on its object key.
const (
	OpSchemaPlan  Op = "schema.plan"
	OpSchemaApply Op = "schema.apply"
)

// SchemaArgs are the args of [OpSchemaPlan] and [OpSchemaApply].
type SchemaArgs struct {
	// Files maps the names of template files to their text. Without it, the node's own templates are meant.
	Files map[string]string `json:"files,omitempty"`
	// AllowDataLoss lets [OpSchemaApply] make the changes that are Lossy.
	AllowDataLoss bool `json:"allow_data_loss,omitempty"`
}

// SchemaChange is a record of a schema.plan or schema.apply reply: one way in which a table differs from its
// template.
type SchemaChange struct {
	Template string `json:"template"`
	Change   string `json:"change"`
	// Blocks means that the template is not served until the change is made.
	Blocks bool `json:"blocks"`
	// Lossy means that the change could lose data, or a guarantee.
	Lossy bool `json:"lossy"`
	// Applied is set by [OpSchemaApply].
	Applied bool `json:"applied"`
	// Obstacle says why the change cannot be made, or was not.
	Obstacle string `json:"obstacle,omitempty"`
}
