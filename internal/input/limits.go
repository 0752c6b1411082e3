package input

// Limits on users' input, far above real use. docs/limits.md lists them.
const (
	// MaxFileBytes bounds a table, a map, and a workbook once unpacked.
	MaxFileBytes = 256 << 20
	// MaxProblemBytes bounds a problem file.
	MaxProblemBytes = 4 << 20
	// MaxNesting bounds the depth of a problem file and of an expression.
	MaxNesting = 100
	// MaxExpressionLength bounds one expression, in bytes.
	MaxExpressionLength = 100_000
	// MaxParameters bounds a problem's parameters, counting a vector's elements.
	MaxParameters = 10_000
	// MaxFieldPoints bounds the elements of all its fields, which come on top of those.
	MaxFieldPoints = 100_000
	// MaxTableRows bounds a table's length.
	MaxTableRows = 10_000_000
	// MaxTableColumns bounds a table's width.
	MaxTableColumns = 100_000
	// MaxTableCells bounds a text table's rows times its columns.
	MaxTableCells = 50_000_000
	// MaxWorkbookCells does the same for a workbook, whose cells cost far more memory.
	MaxWorkbookCells = 5_000_000
	// MaxReplyBytes bounds a simulator's output line and a UM-Bridge reply. Each
	// prediction that the problem needs adds ReplyBytesPerPrediction.
	MaxReplyBytes           = 16 << 20
	ReplyBytesPerPrediction = 40
)
