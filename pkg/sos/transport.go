package sos

import (
	"fmt"
	"maps"
	"slices"
)

// Transport is the Knothe–Rosenblatt map Q of a density: the increasing
// triangular map that pushes the reference forward to it.
//
// It holds ΦᵀAΦ as one series in the tensor basis, with the first variable's
// degree running fastest. The leading run of coefficients, where all later
// degrees are zero, is then the first variable's marginal. Summing every run at
// that variable's value leaves a series of the same form in the others.
type Transport struct {
	family       family
	given        int
	coefficients []float64
	// runs[j] lists the lengths of the runs in variable j.
	runs [][]int
}

// Transport returns the density's Knothe–Rosenblatt map. With given above zero
// it is the conditional map: it leaves that many leading variables as they are,
// and pushes the reference forward to the density of the rest given them.
func (d *Density) Transport(given int) (*Transport, error) {
	if given < 0 || given >= d.Dim() {
		return nil, fmt.Errorf("sos: a map of %d variables cannot be given %d of them", d.Dim(), given)
	}
	terms := d.expand()
	keys := slices.Sorted(maps.Keys(terms))
	t := &Transport{family: d.family, given: given, runs: make([][]int, d.Dim())}
	for _, key := range keys {
		t.coefficients = append(t.coefficients, *terms[key])
	}
	for j := range t.runs {
		var heads []string
		for _, key := range keys {
			if last := len(key) - 1; key[last] == 0 {
				heads = append(heads, key[:last])
				t.runs[j] = append(t.runs[j], 0)
			}
			t.runs[j][len(heads)-1]++
		}
		keys = heads
	}
	return t, nil
}

// expand returns the coefficients of ΦᵀAΦ. A key holds a term's degrees, one a
// byte, from the last variable to the first.
func (d *Density) expand() map[string]*float64 {
	products := d.family.polynomials().products(d.set.degree)
	terms := make(map[string]*float64)
	key := make([]byte, d.Dim())
	var add func(alpha, beta []int, j int, v float64)
	add = func(alpha, beta []int, j int, v float64) {
		if j == len(key) {
			term := terms[string(key)]
			if term == nil {
				term = new(float64)
				terms[string(key)] = term
			}
			*term += v
			return
		}
		m, n := max(alpha[j], beta[j]), min(alpha[j], beta[j])
		for k := m - n; k <= m+n; k += 2 {
			key[len(key)-1-j] = byte(k)
			add(alpha, beta, j+1, v*products[n][m][k])
		}
	}
	for k, alpha := range d.set.indices {
		add(alpha, alpha, 0, d.a.At(k, k))
		for l, beta := range d.set.indices[:k] {
			add(alpha, beta, 0, 2*d.a.At(k, l))
		}
	}
	return terms
}

// Forward replaces each reference point ξ by Q(ξ), and adds log|det ∇Q(ξ)| to
// its entry of logDet.
func (t *Transport) Forward(points [][]float64, logDet []float64) error {
	return t.apply(points, logDet, t.family.forward)
}

// Inverse replaces each point x by Q⁻¹(x), and adds log|det ∇Q⁻¹(x)| to its
// entry of logDet.
func (t *Transport) Inverse(points [][]float64, logDet []float64) error {
	return t.apply(points, logDet, t.family.inverse)
}

func (t *Transport) apply(points [][]float64, logDet []float64, move func(c []float64, from float64) step) error {
	if len(logDet) != len(points) {
		return fmt.Errorf("sos: there are %d points but %d log-determinants", len(points), len(logDet))
	}
	if err := checkLengths(points, len(t.runs)); err != nil {
		return err
	}
	polynomials := t.family.polynomials()
	scratch := make([]float64, maxTerms+len(t.runs[0]))
	univariate, remaining := scratch[:maxTerms], scratch[maxTerms:]
	for i, point := range points {
		series := t.coefficients
		for j, runs := range t.runs {
			c := univariate[:runs[0]]
			var argument float64
			if j < t.given {
				argument = t.family.argument(point[j])
			} else {
				normalise(c, series)
				moved := move(c, point[j])
				point[j], argument = moved.to, moved.argument
				logDet[i] += moved.logSlope
			}
			if j+1 < len(point) {
				polynomials.evaluate(c, argument)
				contract(remaining, series, runs, c)
				series = remaining
			}
		}
	}
	return nil
}

// normalise scales the leading run of a series to unit mass. Where the earlier
// variables have no density any conditional will do, and it gives the reference.
func normalise(dst, series []float64) {
	scale := 0.0
	if series[0] > roundingError {
		scale = 1 / series[0]
	}
	for n := range dst {
		dst[n] = scale * series[n]
	}
	dst[0] = 1
}

// contract sums each run of the series against phi. dst may be the series itself.
func contract(dst, series []float64, runs []int, phi []float64) {
	for r, length := range runs {
		var sum float64
		for n, v := range phi[:length] {
			sum += v * series[n]
		}
		dst[r], series = sum, series[length:]
	}
}
