// Package input holds what every reader of users' files shares: the error that
// ends a command with exit status 2, text decoding, spelling hints and limits.
package input

import "fmt"

// Error is a fault in what the user gave us, as opposed to one in the run.
type Error struct {
	// File is empty for a fault in flags or arguments.
	File string
	// Line counts from 1, and is 0 for a fault in the file as a whole.
	Line int
	// Err gives the cause and quotes the offending text.
	Err error
}

// Errorf returns an *Error whose cause is formatted as by fmt.Errorf.
func Errorf(file string, line int, format string, args ...any) error {
	return &Error{File: file, Line: line, Err: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	switch {
	case e.File == "":
		return e.Err.Error()
	case e.Line == 0:
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	default:
		return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
	}
}

func (e *Error) Unwrap() error { return e.Err }
