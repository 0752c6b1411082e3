// Package failure holds the words by which a model's stored failures tell the checks of their kind.
package failure

import "strings"

// Unbounded ends the failure of equations that have no finite solution, which is no fault of their solver.
const Unbounded = " and grows without bound"

// IsUnbounded says that a failure is of that kind.
func IsUnbounded(text string) bool { return strings.HasSuffix(text, Unbounded) }
