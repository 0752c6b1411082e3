package problem

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// A priorCorrelation is a dist.Correlation as a map stores it.
type priorCorrelation struct {
	Members []int      `json:"members"`
	Rows    packedRows `json:"rows,omitempty"`
	Draws   packedRows `json:"draws,omitempty"`
	// Like, if set, is the place of an earlier one whose Rows these are too.
	Like *int `json:"like,omitempty"`
}

// packedRows are stored as base64 of little-endian doubles, in half the room of their digits.
type packedRows [][]float64

func packed(row []float64) []byte {
	data := make([]byte, 0, 8*len(row))
	for _, v := range row {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
	}
	return data
}

func (rows packedRows) MarshalJSON() ([]byte, error) {
	all := make([][]byte, len(rows))
	for i, row := range rows {
		all[i] = packed(row)
	}
	return json.Marshal(all)
}

func (rows *packedRows) UnmarshalJSON(text []byte) error {
	var all [][]byte
	if err := json.Unmarshal(text, &all); err != nil {
		return err
	}
	*rows = make(packedRows, len(all))
	for i, data := range all {
		if len(data)%8 != 0 {
			return errors.New("a row of a correlation is cut short")
		}
		for number := range slices.Chunk(data, 8) {
			(*rows)[i] = append((*rows)[i], math.Float64frombits(binary.LittleEndian.Uint64(number)))
		}
	}
	return nil
}

// correlationFiles returns what stands under "correlation". A file by itself is the "matrix".
func (l *loader) correlationFiles() (map[string]field, error) {
	f := l.keys["correlation"]
	if f.given() && f.node.Kind == yaml.ScalarNode && !isBlank(f.node) {
		return map[string]field{"matrix": f}, nil
	}
	return f.sectionOf("matrix", "ensemble", "noise")
}

func (f field) matrix(ordered []string) (*matrix.Matrix, error) {
	path, err := f.text("the file of a matrix with named rows and columns")
	if err == nil {
		path, err = f.existing(path)
	}
	if err != nil {
		return nil, err
	}
	return matrix.Read(path, ordered)
}

// readCorrelation leaves each parameter's own prior as it is.
func (l *loader) readCorrelation() error {
	files, err := l.correlationFiles()
	f, read, p := files["matrix"], l.correlationOfMatrix, l.problem.Parameters
	switch ensemble := files["ensemble"]; {
	case err != nil:
		return err
	case files["noise"].given() && len(l.observed) == 0:
		return files["noise"].errorf(`"noise" needs "observations"`)
	case ensemble.given() && f.given():
		return ensemble.errorf(`"matrix" and "ensemble" both correlate the parameters; keep one`)
	case ensemble.given():
		f, read = ensemble, l.correlationOfEnsemble
	case !f.given():
		return nil
	}
	m, err := f.matrix(p.Names())
	if err != nil {
		return err
	}
	correlations, err := read(m, p.Names())
	if err != nil {
		return err
	}
	if err := p.correlate(correlations); err != nil {
		return &input.Error{File: m.Path, Err: err}
	}
	if directions, isConfined := p.span(); isConfined {
		l.notef("the ensemble has %s of %s, so the posterior is confined to their span", human.Count(directions+1, "realisation"), human.Count(len(correlations[0].Members), "parameter"))
	}
	l.problem.Notes = append(l.problem.Notes, l.problem.spanWarnings()...)
	return nil
}

// span returns the number of directions in which an ensemble's parameters can move, and whether they are fewer than the parameters.
func (p *Parameters) span() (directions int, isConfined bool) {
	for _, c := range p.record.Correlations {
		if len(c.Draws) > 0 {
			return len(c.Draws[0]) - 1, len(c.Draws[0]) <= len(c.Members)
		}
	}
	return 0, false
}

// spanWarnings has one if the data could use up half of an ensemble's directions. Each precise observation takes one, and
// so shrinks the variance of every parameter by chance, whether it bears on that parameter or not.
func (p *Problem) spanWarnings() []string {
	directions, isConfined := p.Parameters.span()
	if !isConfined || p.observations == nil {
		return nil
	}
	observed := 0
	for _, o := range p.observations.columns {
		observed += len(o.observed)
	}
	if directions >= 2*observed {
		return nil
	}
	return []string{fmt.Sprintf("The ensemble is too small for the data: its span has %s, against %s, so the posterior may be too narrow and fit badly. "+
		"Give the prior's covariance (parcov), or more realisations.", human.Count(directions, "direction"), human.Count(observed, "observation"))}
}

func (l *loader) correlationOfMatrix(m *matrix.Matrix, names []string) (correlations []priorCorrelation, err error) {
	covariance, err := m.Covariance(names)
	if err != nil {
		return nil, err
	}
	if err := l.noteUncorrelated(m, "parameters", names, func(k int) bool { return covariance.SDs[k] > 0 }); err != nil {
		return nil, err
	}
	blocks, err := covariance.Blocks()
	places := map[*[]float64]*int{}
	for i, b := range blocks {
		c := priorCorrelation{Members: b.Members, Like: places[&b.Rows[0]]}
		if c.Like == nil {
			c.Rows, places[&b.Rows[0]] = b.Rows, &i
		}
		correlations = append(correlations, c)
	}
	return correlations, err
}

func (l *loader) correlationOfEnsemble(m *matrix.Matrix, names []string) ([]priorCorrelation, error) {
	var isLog []bool
	for k, s := range l.names.byRole[parameterRole] {
		isLog = append(isLog, slices.Repeat([]bool{hasLogScale(s.tree)}, max(1, l.problem.Parameters.layout[k].Len))...)
	}
	draws, err := m.Draws(names, func(k int) bool { return isLog[k] })
	if err != nil {
		return nil, err
	}
	if err := l.noteUncorrelated(m, "parameters", names, func(k int) bool { return draws[k] != nil }); err != nil {
		return nil, err
	}
	var c priorCorrelation
	for k, values := range draws {
		if values != nil {
			c.Members, c.Draws = append(c.Members, k), append(c.Draws, values)
		}
	}
	return []priorCorrelation{c}, nil
}

func hasLogScale(prior *expr.Node) bool {
	if prior.Word == truncatedName {
		prior = prior.Args[0]
	}
	return prior.Word == "lognormal" || prior.Word == "loguniform"
}

// noteUncorrelated makes a misspelt name show.
func (l *loader) noteUncorrelated(m *matrix.Matrix, kind string, names []string, isNamed func(k int) bool) error {
	var others []string
	for k, name := range names {
		if !isNamed(k) {
			others = append(others, name)
		}
	}
	if len(others) > 0 && len(others) == len(names) {
		return input.Errorf(m.Path, 0, "the file names none of the %s, such as %s; its first name is %s", kind, input.Quote(names[0]), input.Quote(m.Columns[0]))
	} else if len(others) > 0 {
		l.notef("%s leaves %d of the %s uncorrelated, since it does not name them; the first is %s", m.Path, len(others), kind, input.Quote(others[0]))
	}
	return nil
}

// correlate keeps the correlations for the map.
func (p *Parameters) correlate(correlations []priorCorrelation) error {
	if len(correlations) == 0 {
		return nil
	}
	all := make([]dist.Correlation, len(correlations))
	for i, c := range correlations {
		all[i] = dist.Correlation{Members: c.Members, Rows: c.Rows, Draws: c.Draws}
		if c.Like != nil && 0 <= *c.Like && *c.Like < i {
			all[i].Rows = all[*c.Like].Rows
		}
	}
	prior, err := p.Correlated(all...)
	if err != nil {
		return err
	}
	p.Prior, p.record.Correlations = prior, correlations
	if _, isConfined := p.span(); isConfined {
		p.withoutDensity = p.Names()[correlations[0].Members[0]]
	}
	return nil
}

// hashCorrelations adds nothing for a prior without any.
func (p *Parameters) hashCorrelations(d digest) {
	for _, c := range p.record.Correlations {
		hashCorrelation(d, c.Members, slices.Concat(c.Rows, c.Draws))
		if c.Like != nil {
			d.text("like", fmt.Sprint(*c.Like, c.Members))
		}
	}
}

func hashCorrelation(d digest, members []int, rows [][]float64) {
	sum := sha256.New()
	var data []byte
	for i, row := range rows {
		data = binary.AppendUvarint(binary.AppendUvarint(data[:0], uint64(members[i])), uint64(len(row)))
		for _, v := range row {
			data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
		}
		sum.Write(data)
	}
	d.text("correlation", hex.EncodeToString(sum.Sum(nil)))
}
