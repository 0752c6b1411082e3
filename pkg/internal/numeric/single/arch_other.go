//go:build !amd64

package single

func tileWidth(int) int                                { return 0 }
func tile(_, _ int, _ left, _, _ []float32, _ int)     {}
func vectorActivate(_, _ []float32) int                { return 0 }
func vectorAdam(_ *AdamStep, _, _, _, _ []float32) int { return 0 }
