package mapfit

// effort bounds the work of a fit.
type effort struct {
	richness
	mostPoints int
	// steps is the most rounds of expectation-maximisation.
	steps int
	// charge, in nats per point, keeps a mixture from growing for a trifle.
	charge float64
	// modesOnly splits a component only where its halves barely touch.
	modesOnly bool
	// inherits lets all components share the frame of the map that they replace,
	// which saves a search for each.
	inherits bool
}

// carefulEffort offers more powers in few dimensions, where ridges are long and terms are cheap.
func carefulEffort(dim int) effort {
	e := effort{mostPoints: 2000 + 300*dim, steps: 3, charge: 0.004, inherits: dim > 12, modesOnly: dim > 20}
	switch {
	case dim <= 4:
		e.richness = richness{products: 60, power: 7, mostCurved: dim}
	case dim <= 12:
		e.richness = richness{products: 120, power: 7, mostCurved: dim, favoursEnds: true}
	default:
		e.mostPoints = min(600*dim, 20000)
		e.richness = richness{products: 720, power: 3, mostCurved: 38}
	}
	return e
}

func roughEffort(dim int) effort {
	e := carefulEffort(dim)
	e.mostPoints, e.steps, e.charge = min(e.mostPoints/3, 4000), 2, 0.06
	e.mostCurved = min(e.mostCurved, 22)
	e.inherits, e.modesOnly = dim > 4, dim > 12
	if dim <= 12 {
		e.products = 60
	}
	return e
}
