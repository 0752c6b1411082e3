package fitting

import (
	"fmt"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
	"github.com/knothe-maps/knothe/pkg/task"
)

func TestFitGoesToItsPackage(t *testing.T) {
	for kind, handler := range map[string]task.Handler{"infer/nothing": infer.Fit, "learn/nothing": learn.Fit} {
		_, want := handler(t.Context(), task.Fit{Kind: kind})
		if _, got := Handle(t.Context(), task.Fit{Kind: kind}); got == nil || got.Error() != fmt.Sprint(want) {
			t.Errorf("%s gave %v, want %v", kind, got, want)
		}
	}
	if _, err := Handle(t.Context(), task.Fit{Kind: "future/layer"}); err == nil || !strings.Contains(err.Error(), "coordinator's release") {
		t.Errorf("an unknown kind gave %v", err)
	}
}
