package workdir

import "os"

// removeAtExit returns the function that removes a folder. Nothing does so here if we are killed.
func removeAtExit(folder string) func() error { return func() error { return os.RemoveAll(folder) } }
