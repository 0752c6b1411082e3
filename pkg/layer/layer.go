// Package layer builds transport maps from layers.
//
// A map T = Q₁∘…∘Q_L pushes the standard normal reference forward to an
// approximation of a target density. Layers are listed in the order in which
// they were fitted, so the last one is the first to act on a reference draw
// (Zanger, Zahm, Cui and Schreiber, arXiv:2402.17943, section 4).
//
// Layers, maps and mixtures never change once made, and are safe for
// concurrent use.
package layer

// chunk is the number of points that a layer moves at a time, which keeps its
// scratch space small and in cache.
const chunk = 240

// Layer is one invertible transformation of ℝᵈ.
type Layer interface {
	// Dim returns d.
	Dim() int

	// forward moves each point toward the target, in place, and adds
	// log|det ∇Q| at the old point to its entry of logDet.
	forward(points [][]float64, logDet []float64)
	// inverse moves each point toward the reference, in place, and adds
	// log|det ∇Q⁻¹| at the old point to its entry of logDet.
	inverse(points [][]float64, logDet []float64)
	// record returns the layer's stored form.
	record() record
}
