package artifact

var resultsFormat = format{kind: "RSLT", version: 2}

// bareResultSize is the size of a result with no predictions and no failure, without
// the seconds that version 2 added.
const bareResultSize = 4 + 8 + 4 + 4

// EncodeResults returns the stored form of results, which keeps every bit.
func EncodeResults(results []Result) []byte {
	size := 4
	for _, r := range results {
		size += bareResultSize + 8 + 8*len(r.Predictions) + len(r.Failure)
	}
	e := resultsFormat.begin(size)
	e.count(len(results))
	for _, r := range results {
		e.count(r.Index)
		e.floats(r.LogLikelihood)
		e.count(len(r.Predictions))
		e.floats(r.Predictions...)
		e.text(r.Failure)
		e.floats(r.Seconds)
	}
	return e.finish(nil)
}

// DecodeResults undoes EncodeResults. Like every decoder here, it returns an
// error that wraps ErrDamaged or ErrVersion.
func DecodeResults(data []byte) ([]Result, error) {
	d := resultsFormat.open(data)
	n := d.count()
	if !d.holds(n, bareResultSize) {
		return nil, d.err
	}
	results := make([]Result, n)
	for i := range results {
		r := &results[i]
		r.Index = d.count()
		r.LogLikelihood = d.float()
		r.Predictions = d.floats(d.count())
		r.Failure = d.text()
		if d.version >= 2 {
			r.Seconds = d.float()
		}
	}
	if d.remainder() != nil {
		return nil, damaged("it goes on after its last result")
	}
	if d.err != nil {
		return nil, d.err
	}
	return results, nil
}
