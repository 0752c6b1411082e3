package problem

import (
	"math"
	"slices"
)

// Plotted is Observed with the choices that only a plot needs. Rows whose axis starts again are parted by the
// column that explains it, series of a row or two are joined, and an axis of steady states alone gives way to another.
func (p *Problem) Plotted() []Series {
	series := p.Observed()
	if len(series) == 0 {
		return nil
	}
	all, shared := p.observations, series[0]
	d := all.data
	if !slices.ContainsFunc(shared.Axis, finite) {
		shared.AxisName, shared.Axis = all.varyingColumn()
	}
	const fewRows = 2
	if shared.Labels == nil {
		shared.LabelName, shared.Labels = all.separatingLabels(shared.Axis)
	} else if d.Len() <= fewRows*d.series.count() {
		shared.LabelName, shared.Labels = "", nil
	}
	for i, s := range series {
		series[i] = shared
		series[i].Name, series[i].Values = s.Name, s.Values
	}
	return series
}

// HasTimes says that the rows lie along times, or along a column that the file chose, and not merely along the first column of numbers.
func (p *Problem) HasTimes() bool {
	d := p.observations.data
	return d.plotted.isTime || d.plotted.column != d.axis.column
}

// varyingColumn returns the first column of finite numbers that differ, or nothing.
func (all *observations) varyingColumn() (name string, values []float64) {
	for _, column := range all.otherColumns() {
		values, err := all.data.Numbers(column)
		if err == nil && finite(slices.Max(values)-slices.Min(values)) && slices.Min(values) < slices.Max(values) {
			return all.data.Names()[column], values
		}
	}
	return "", nil
}

// separatingLabels returns the column with the fewest different cells within each of which the axis is in order, if it is not as a whole.
func (all *observations) separatingLabels(axis []float64) (name string, labels []string) {
	const leastRows = 3
	d, rows := all.data, make([]int, len(axis))
	for row := range rows {
		rows[row] = row
	}
	if _, found := firstDisorder(axis, rows, partition{}); !found {
		return "", nil
	}
	fewest := math.MaxInt
	for _, column := range all.otherColumns() {
		parted := d.partitionBy(column)
		if _, found := firstDisorder(axis, rows, parted); found || parted.count() >= fewest || leastRows*parted.count() > d.Len() {
			continue
		}
		name, labels, fewest = d.Names()[column], nil, parted.count()
		for _, place := range parted.places {
			labels = append(labels, parted.labels[place])
		}
	}
	return name, labels
}
