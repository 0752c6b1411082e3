package problem

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

// A matching finds the output's value for each row of the data, by columns that the two share.
type matching struct {
	// labels name the columns that must be equal, and time the one that is interpolated, if there is one.
	labels        []string
	time, between string
	hasDates      bool
	// times has one for each row of the data.
	times []float64
	// series names the data's columns that count among the labels if the output has them too.
	series []string
}

// readMatching reads "at", which names one column or several, and "between".
func (l *loader) readMatching(keys map[string]field) (*matching, error) {
	const wanted = "a column that the output and the data share, such as t, or a list of them"
	at, d := keys["at"], l.data
	switch {
	case !at.given() && keys["between"].given():
		return nil, keys["between"].errorf(`"between" needs "at", the column of times`)
	case !at.given():
		return nil, nil
	case d == nil:
		return nil, at.errorf(`"at" needs "data" with that column`)
	case len(at.items()) == 0:
		return nil, at.mismatch(wanted)
	}
	between, err := keys["between"].choice(linear, previous, next)
	if err != nil {
		return nil, err
	}
	m := &matching{between: cmp.Or(between, linear)}
	for i, item := range at.items() {
		column, err := d.namedBy(item, wanted)
		if err != nil {
			return nil, err
		}
		name := strings.Trim(item.node.Value, "`")
		if row := slices.Index(d.texts(column), ""); row >= 0 {
			return nil, input.Errorf(d.Path(), d.Line(row), "the row cannot be matched with the output: its cell in column %s is empty", input.Quote(name))
		}
		if i < len(at.items())-1 || d.IsText(column) && !d.HasDates(column) {
			m.labels = append(m.labels, name)
			continue
		}
		if m.times, err = d.Instants(column); err != nil {
			return nil, err
		} else if row := slices.IndexFunc(m.times, math.IsNaN); row >= 0 {
			return nil, input.Errorf(d.Path(), d.Line(row), "the row cannot be matched with the output: it has no %s", input.Quote(name))
		}
		m.time, m.hasDates = name, d.HasDates(column)
	}
	if m.time == "" && between != "" {
		return nil, keys["between"].errorf(`"between" needs numbers or dates in the last column of "at", but that holds text`)
	}
	for _, column := range d.series.columns {
		m.series = append(m.series, d.Names()[column])
	}
	return m, nil
}

// describeMatching adds what decides the values that "at" picks.
func (o *outputFiles) describeMatching(d digest) {
	for _, f := range o.files {
		if m := f.matching; m != nil {
			d.text("at", slices.Concat([]string{m.time, m.between}, m.labels, m.series)...)
			d.numbers("times", m.times...)
			keys, _ := keysOf(o.data.Table, slices.Concat(m.labels, m.series)) // The columns have been found before.
			d.text("labels", keys...)
		}
	}
}

// keysOf joins each row's cells in the columns.
func keysOf(t *table.Table, names []string) ([]string, error) {
	keys := make([]string, t.Len())
	for _, name := range names {
		column, err := t.Column(name)
		if err != nil {
			return nil, err
		}
		for row := range keys {
			keys[row] += fmt.Sprintf("%s = %s, ", name, t.Label(row, column))
		}
	}
	return keys, nil
}

func mismatchf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", table.ErrMismatch, fmt.Sprintf(format, args...))
}

// A pairing has the rows of one run's output for each row of the data.
type pairing struct {
	*matching
	path         string
	data, output *table.Table
	// dataKeys has each data row's labels, and rows the output's rows with those, in order of time.
	dataKeys    []string
	rows        map[string][]int
	outputTimes []float64
}

func (m *matching) pair(data, output *table.Table, path string) (p *pairing, err error) {
	p = &pairing{matching: m, path: path, data: data, output: output, rows: map[string][]int{}, outputTimes: make([]float64, output.Len())}
	labels := slices.Clone(m.labels)
	for _, name := range m.series {
		if output.Has(name) && !slices.Contains(labels, name) {
			labels = append(labels, name)
		}
	}
	keys, err := keysOf(output, labels)
	if err == nil && m.time != "" {
		err = p.readTimes()
	}
	if err != nil {
		return nil, err
	}
	for row, key := range keys {
		p.rows[key] = append(p.rows[key], row)
	}
	for _, rows := range p.rows {
		slices.SortStableFunc(rows, func(a, b int) int { return cmp.Compare(p.outputTimes[a], p.outputTimes[b]) })
	}
	p.dataKeys, err = keysOf(data, labels)
	return p, err
}

func (p *pairing) readTimes() error {
	column, err := p.output.Column(p.time)
	if err == nil {
		p.outputTimes, err = p.output.Instants(column)
	}
	if err != nil {
		return err
	} else if row := slices.IndexFunc(p.outputTimes, math.IsNaN); row >= 0 {
		return fmt.Errorf("line %d of %s has no %s", p.output.Line(row), p.path, input.Quote(p.time))
	} else if p.output.HasDates(column) != p.hasDates {
		return mismatchf("the column %s holds dates in only one of %s and %s; write dates in both, or numbers in both", input.Quote(p.time), p.path, p.data.Path())
	}
	return nil
}

// pick returns, from the values in the output's rows, those for the data's.
func (p *pairing) pick(values []float64) ([]float64, error) {
	curves, picked := map[string]*forcing{}, make([]float64, p.data.Len())
	for row, key := range p.dataKeys {
		if curves[key] == nil {
			curve, err := p.curve(p.rows[key], values)
			if err != nil {
				return nil, err
			} else if len(curve.times) == 0 {
				return nil, fmt.Errorf("%s has no row with %s, which line %d of %s needs", p.path, strings.TrimSuffix(key, ", "), p.data.Line(row), p.data.Path())
			}
			curves[key] = curve
		}
		curve, time := curves[key], 0.0
		if p.time != "" {
			time = snapped(p.times[row], curve.times)
		}
		if time < curve.times[0] || time > curve.times[len(curve.times)-1] {
			return nil, p.outside(row)
		}
		picked[row] = curve.at(time)
	}
	return picked, nil
}

func (p *pairing) curve(rows []int, values []float64) (*forcing, error) {
	f := &forcing{between: p.between}
	for i, row := range rows {
		if i == 0 || p.outputTimes[row] != p.outputTimes[rows[i-1]] {
			f.times, f.values = append(f.times, p.outputTimes[row]), append(f.values, values[row])
		} else if before := values[rows[i-1]]; math.IsNaN(before) || math.IsNaN(values[row]) {
			f.values[len(f.values)-1] = math.NaN()
		} else if values[row] != before {
			return nil, mismatchf(`lines %d and %d of %s agree in the columns of "at", but have different values; `+
				`list every column that tells them apart, with the time last, like "at: [well, t]"`, p.output.Line(rows[i-1]), p.output.Line(row), p.path)
		}
	}
	return f, nil
}

func (p *pairing) outside(row int) error {
	inData, _ := p.data.Column(p.time)
	inOutput, _ := p.output.Column(p.time)
	rows := p.rows[p.dataKeys[row]]
	return fmt.Errorf("%s covers %s%s from %s to %s, but line %d of %s needs %s", p.path, p.dataKeys[row], p.time,
		p.output.Text(rows[0], inOutput), p.output.Text(rows[len(rows)-1], inOutput), p.data.Line(row), p.data.Path(), p.data.Text(row, inData))
}

// snapped returns the one of the sorted times that differs from t by rounding alone, or else t.
func snapped(t float64, times []float64) float64 {
	after, _ := slices.BinarySearch(times, t)
	after = min(max(after, 1), len(times)-1)
	before := max(after-1, 0)
	tolerance := 1e-9 * math.Abs(t)
	if before < after {
		tolerance = min(1e-6*max(math.Abs(times[before]), math.Abs(times[after])), 0.01*(times[after]-times[before]))
	}
	for _, near := range []float64{times[before], times[after]} {
		if math.Abs(t-near) <= tolerance {
			return near
		}
	}
	return t
}

// checkShared refuses an output whose rows are taken in order, if a column that the data have too shows that they are other rows.
func (o *outputFiles) checkShared(f outputFile, output *table.Table) error {
	d := o.data
	for _, column := range o.shared {
		name := d.Names()[column]
		other, isShared := output.Counterpart(name)
		isRead := slices.ContainsFunc(f.columns, func(read string) bool {
			index, _ := output.Column(read)
			return index == other
		})
		if !isShared || isRead {
			continue
		}
		if row := d.FirstDifference(column, output, other); row >= 0 {
			columns := strings.Join(f.columns, ", ")
			if len(f.columns) > 1 {
				columns = "[" + columns + "]"
			}
			return mismatchf(`%s and %s both have a column %s, and it differs: %s at line %d of the one, %s at line %d of the other. `+
				`To match their rows by it, write "%s: {column: %s, at: %s}" under "read". If the two columns mean different things, rename one`,
				f.path, d.Path(), input.Quote(name), input.Quote(output.Text(row, other)), output.Line(row), input.Quote(d.Text(row, column)), d.Line(row),
				f.path, columns, name)
		}
	}
	return nil
}
