package worth

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// A signal is the part of a measurement that the parameters decide.
type signal struct {
	// standard is nil if there is none.
	standard []float64
	// strength is its share of the measurement's variance.
	strength float64
}

func signalOf(cell Cell) signal {
	standard, sd := standardise(cell.Expected)
	if standard == nil || cell.New == nil {
		return signal{standard, 1}
	}
	noise := floats.Distance(cell.New, cell.Expected, 2) / sd
	return signal{standard, 1 / (1 + noise*noise/float64(len(standard)))}
}

// linearShare is that of the best straight line. The error is uncorrelated with the quantity,
// so only its variance enters, and not the luck of its simulated values.
func (s *sample) linearShare(quantity []float64, m signal) float64 {
	return s.explained(correlation(quantity, m.standard)) * m.strength
}

// expected returns Var E[quantity | measurement] / Var quantity, by regression of the one on the other
// (as in Strong, Oakley, Brennan and Breeze, 2015). A curve takes the line's place if it clearly predicts better.
func (s *sample) expected(cell Cell, m signal) float64 {
	const clearly = 2 // standard errors
	share, measured := s.linearShare(s.quantity, m), cell.New
	if measured == nil {
		measured = cell.Expected
	}
	standard, _ := standardise(measured)
	if standard == nil {
		return share
	}
	c, isFitted := s.bestCurve(measured)
	if !isFitted {
		return share
	}
	slope, gains := correlation(s.quantity, m.standard)*math.Sqrt(m.strength), make([]float64, len(measured))
	for j, q := range s.quantity {
		miss := q - slope*standard[j]
		gains[j] = miss*miss - c.heldOutMisses[j]*c.heldOutMisses[j]
	}
	if gain, sd := stat.MeanStdDev(gains, nil); gain > clearly*sd/math.Sqrt(s.effective) {
		// The fit flatters a curve about as much as the held-out draws slight it.
		return max(share, 1-(c.fittedError+c.heldOutError)/2)
	}
	return share
}
