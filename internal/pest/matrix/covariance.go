package matrix

import (
	"math"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// Covariance is a matrix as far as it concerns some names. Its other rows and columns are passed over.
type Covariance struct {
	// SDs has 0 for a name that the matrix lacks.
	SDs []float64

	matrix        *Matrix
	names         []string
	rows, columns []int
	// parts is set for an uncertainty file.
	parts []covariancePart
}

// Covariance matches names whatever their case.
func (m *Matrix) Covariance(names []string) (c *Covariance, err error) {
	c = &Covariance{SDs: make([]float64, len(names)), matrix: m, names: names}
	if c.rows, err = m.places(m.Rows, names); err != nil {
		return nil, err
	}
	if c.columns, err = m.places(m.Columns, names); err != nil {
		return nil, err
	}
	if m.parts != nil {
		return c, c.readParts()
	}
	return c, c.readSDs()
}

func (c *Covariance) readSDs() error {
	err := c.entries(func(i, j int, v float64) {
		if i == j {
			c.SDs[i] = v
		}
	})
	for _, i := range c.rows {
		if i < 0 || err != nil {
			continue
		} else if !(c.SDs[i] > 0) {
			return c.matrix.errorf("the variance of %s must be positive, but is %g", input.Quote(c.names[i]), c.SDs[i])
		}
		c.SDs[i] = math.Sqrt(c.SDs[i])
	}
	return err
}

func (c *Covariance) entries(visit func(i, j int, value float64)) error {
	return c.matrix.entries(func(row, column int, value float64) {
		if i, j := c.rows[row], c.columns[column]; i >= 0 && j >= 0 {
			visit(i, j, value)
		}
	})
}

// Blocks returns the correlation of each set of names that has none with any other. It leaves out sets of one.
func (c *Covariance) Blocks() ([]dist.Correlation, error) {
	// mostNumbers take 4 GB, and as much again once factored.
	const mostNumbers = 1 << 29
	if c.parts != nil {
		return c.blocksOfParts()
	}
	e, err := c.envelope()
	if err != nil {
		return nil, err
	} else if e.numbers > mostNumbers {
		return nil, c.matrix.errorf("the correlations need more than %d numbers; part them into smaller blocks", mostNumbers)
	}
	rows := make([][]float64, len(c.names))
	for i := range rows {
		rows[i] = make([]float64, e.place[i]-e.start[i]+1)
		rows[i][len(rows[i])-1] = 1
	}
	if err := c.fill(func(i, j int) *float64 {
		if e.place[i] < e.place[j] {
			i, j = j, i
		}
		return &rows[i][e.place[j]-e.start[i]]
	}); err != nil {
		return nil, err
	}
	var blocks []dist.Correlation
	for _, own := range e.sets {
		if len(own) < 2 {
			continue
		}
		b := dist.Correlation{Members: own}
		for _, i := range own {
			b.Rows = append(b.Rows, rows[i])
		}
		blocks = append(blocks, b)
	}
	return blocks, nil
}

// Standardised returns the distribution of normals that have this correlation and the sd 1, with its Blocks. Both are nil if they are independent.
func (c *Covariance) Standardised() (*dist.Prior, []dist.Correlation, error) {
	blocks, err := c.Blocks()
	if len(blocks) == 0 {
		return nil, nil, err
	}
	margins := make([]dist.Parameter, len(c.names))
	for k, name := range c.names {
		margins[k] = dist.Scalar(name, dist.Normal(0, 1))
	}
	prior, err := dist.NewPrior(margins...)
	if err == nil {
		prior, err = prior.Correlated(blocks...)
	}
	if err != nil {
		return nil, nil, c.matrix.errorf("%w", err)
	}
	return prior, blocks, nil
}

// fill gives each correlation below the diagonal the mean of its two entries, which must agree.
func (c *Covariance) fill(below func(i, j int) *float64) (fault error) {
	const asymmetry = 1e-4
	err := c.entries(func(i, j int, v float64) {
		if i != j {
			*below(i, j) += v / c.SDs[i] / c.SDs[j] / 2
		}
	})
	if err != nil {
		return err
	}
	err = c.entries(func(i, j int, v float64) {
		switch r := v / c.SDs[i] / c.SDs[j]; {
		case i == j || fault != nil:
		case !(math.Abs(r-*below(i, j)) <= asymmetry):
			fault = c.matrix.errorf("the matrix is not symmetric in %s and %s", input.Quote(c.names[i]), input.Quote(c.names[j]))
		case math.Abs(r) > 1+asymmetry:
			fault = c.matrix.errorf("the matrix is not positive definite: it gives %s and %s the correlation %.4g", input.Quote(c.names[i]), input.Quote(c.names[j]), r)
		}
	})
	if err != nil {
		return err
	}
	return fault
}
