//go:build race

package learn_test

func init() { underRace = true }
