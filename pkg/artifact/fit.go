package artifact

var (
	fitDataFormat = format{kind: "FDAT", version: 1}
	fittedFormat  = format{kind: "FITD", version: 1}
)

// EncodeFitData returns the stored form of a fit's bulky input.
func EncodeFitData(input []byte) []byte { return fitDataFormat.begin(len(input)).finish(input) }

// DecodeFitData undoes EncodeFitData. It returns a part of data.
func DecodeFitData(data []byte) ([]byte, error) {
	d := fitDataFormat.open(data)
	input := d.remainder()
	return input, d.err
}

// EncodeFitted returns the stored form of a fit's outcome: what was fitted,
// such as a layer with its matrix, and the solver's status.
func EncodeFitted(payload []byte, status string) []byte {
	e := fittedFormat.begin(4 + len(status) + len(payload))
	e.text(status)
	return e.finish(payload)
}

// DecodeFitted undoes EncodeFitted. The payload is a part of data.
func DecodeFitted(data []byte) (payload []byte, status string, err error) {
	d := fittedFormat.open(data)
	status = d.text()
	payload = d.remainder()
	return payload, status, d.err
}
