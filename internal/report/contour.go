package report

// A crossing is the step from a cell above a level to a neighbour that is not.
type crossing struct{ i, j, di, dj int }

// contours returns the closed lines along which the grid passes a level, in
// cells. Each has the higher ground on its left, so that filling them all
// together leaves the holes open.
func (g grid) contours(level float64) []curve {
	if !(level > 0) {
		return nil
	}
	var loops []curve
	seen := map[crossing]bool{}
	for j := range g.ny {
		for i := range g.nx {
			if start := (crossing{i, j, 1, 0}); g.cell(i, j) >= level && g.cell(i+1, j) < level && !seen[start] {
				loops = append(loops, g.trace(start, level, seen))
			}
		}
	}
	return loops
}

// trace follows one loop by marching squares.
func (g grid) trace(c crossing, level float64, seen map[crossing]bool) curve {
	var loop curve
	for !seen[c] {
		seen[c] = true
		inside, outside := g.cell(c.i, c.j), g.cell(c.i+c.di, c.j+c.dj)
		t := (inside - level) / (inside - outside)
		loop.x = append(loop.x, float64(c.i)+0.5+t*float64(c.di))
		loop.y = append(loop.y, float64(c.j)+0.5+t*float64(c.dj))
		switch ahead, up := -c.dj, c.di; {
		case g.cell(c.i+ahead+c.di, c.j+up+c.dj) >= level:
			c = crossing{c.i + ahead + c.di, c.j + up + c.dj, -ahead, -up}
		case g.cell(c.i+ahead, c.j+up) >= level:
			c = crossing{c.i + ahead, c.j + up, c.di, c.dj}
		default:
			c = crossing{c.i, c.j, ahead, up}
		}
	}
	return loop
}
