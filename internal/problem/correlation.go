package problem

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// A priorCorrelation is a dist.Correlation as a map stores it.
type priorCorrelation struct {
	Members []int      `json:"members"`
	Rows    packedRows `json:"rows,omitempty"`
	Draws   packedRows `json:"draws,omitempty"`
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

// readCorrelation reads the key "correlation": a covariance matrix, or {ensemble: file}. It leaves each parameter's own prior as it is.
func (l *loader) readCorrelation() error {
	f, read := l.keys["correlation"], l.correlationOfMatrix
	if !f.given() {
		return nil
	}
	if len(f.node.Content) > 0 {
		keys, err := f.sectionOf("ensemble")
		if err != nil {
			return err
		}
		f, read = keys["ensemble"], l.correlationOfEnsemble
	}
	path, err := f.text("the file of a covariance matrix with names, or {ensemble: file}")
	if err == nil {
		path, err = f.existing(path)
	}
	if err != nil {
		return err
	}
	p := l.problem.Parameters
	m, err := matrix.Read(path, p.Names())
	if err != nil {
		return err
	}
	correlations, err := read(m, p.Names())
	if err != nil {
		return err
	}
	if err := p.correlate(correlations); err != nil {
		return &input.Error{File: path, Err: err}
	}
	return nil
}

func (l *loader) correlationOfMatrix(m *matrix.Matrix, names []string) (correlations []priorCorrelation, err error) {
	covariance, err := m.Covariance(names)
	if err != nil {
		return nil, err
	}
	if err := l.noteUncorrelated(m, names, func(k int) bool { return covariance.SDs[k] > 0 }); err != nil {
		return nil, err
	}
	blocks, err := covariance.Blocks()
	for _, b := range blocks {
		correlations = append(correlations, priorCorrelation{Members: b.Members, Rows: b.Rows})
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
	if err := l.noteUncorrelated(m, names, func(k int) bool { return draws[k] != nil }); err != nil {
		return nil, err
	}
	var c priorCorrelation
	for k, values := range draws {
		if values != nil {
			c.Members, c.Draws = append(c.Members, k), append(c.Draws, values)
		}
	}
	if len(m.Rows) <= len(c.Members) {
		l.notef("the ensemble has %d realisations of %d parameters, so the posterior is confined to the %d directions that they span",
			len(m.Rows), len(c.Members), len(m.Rows)-1)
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
func (l *loader) noteUncorrelated(m *matrix.Matrix, names []string, isNamed func(k int) bool) error {
	var others []string
	for k, name := range names {
		if !isNamed(k) {
			others = append(others, name)
		}
	}
	if len(others) == len(names) {
		return input.Errorf(m.Path, 0, "the file names none of the parameters, such as %s; its first name is %s", input.Quote(names[0]), input.Quote(m.Columns[0]))
	} else if len(others) > 0 {
		l.notef("%s leaves %d of the parameters uncorrelated, since it does not name them; the first is %s", m.Path, len(others), input.Quote(others[0]))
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
	}
	prior, err := p.Correlated(all...)
	if err != nil {
		return err
	}
	p.Prior = prior
	if c := correlations[0]; len(c.Draws) > 0 && len(c.Draws[0]) <= len(c.Members) {
		p.withoutDensity = p.Names()[c.Members[0]]
	}
	return nil
}

// hashCorrelations adds nothing for a problem without one.
func hashCorrelations(d digest, correlations []priorCorrelation) {
	for _, c := range correlations {
		sum := sha256.New()
		for i, row := range slices.Concat(c.Rows, c.Draws) {
			sum.Write(packed([]float64{float64(c.Members[i]), float64(len(row))}))
			sum.Write(packed(row))
		}
		d.text("correlation", hex.EncodeToString(sum.Sum(nil)))
	}
}
