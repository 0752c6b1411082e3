package results

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
)

// Mode is one of several separate parts of a result.
type Mode struct {
	Share Number `json:"share"`
	// Parameters has the means, in the order of the summary's.
	Parameters Values `json:"parameters"`
}

// ModeTable returns a header and a row for each mode, with the means of the few quantities in which the modes differ most.
func (s Summary) ModeTable(mostQuantities int) [][]string {
	// The share of a quantity's variance that lies between the modes.
	between, places := make([]float64, len(s.Parameters)), make([]int, len(s.Parameters))
	for j, q := range s.Parameters {
		places[j] = j
		for _, m := range s.Modes {
			shift := ((m.Parameters[j].Value - q.Mean) / q.SD).orZero()
			between[j] += float64(m.Share * shift * shift)
		}
	}
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(between[b], between[a]) })
	places = places[:min(len(places), mostQuantities)]
	slices.Sort(places)
	rows := [][]string{{"", "share"}}
	for k, m := range s.Modes {
		rows = append(rows, []string{fmt.Sprint("mode ", k+1), Percent(float64(m.Share))})
	}
	for _, j := range places {
		rows[0] = append(rows[0], human.Line(s.Parameters[j].Name))
		for k, m := range s.Modes {
			rows[1+k] = append(rows[1+k], m.Parameters[j].Value.Digits(s.Parameters[j].significantDigits()))
		}
	}
	return rows
}
