package order_test

import (
	"math"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

func TestTiesKeepTheirOrder(t *testing.T) {
	values := []float64{2, math.Inf(-1), 5, 2}
	if got := order.Rising(values); !slices.Equal(got, []int{1, 0, 3, 2}) {
		t.Errorf("rising: %v", got)
	}
	if got := order.Falling(values); !slices.Equal(got, []int{2, 0, 3, 1}) {
		t.Errorf("falling: %v", got)
	}
}
