//go:build !unix

package main

import "math"

func usage() (seconds, megabytes float64) { return math.NaN(), math.NaN() }
