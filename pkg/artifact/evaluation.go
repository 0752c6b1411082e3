package artifact

// Evaluation is what the model returned for one point.
type Evaluation struct {
	// LogLikelihood is -Inf at an impossible point and after a failure, and
	// never NaN or +Inf. In an event's run it holds the margin, which is
	// positive where the event happens.
	LogLikelihood float64
	// Predictions is nil for a model that returns none.
	Predictions []float64
	// Failure says why the model failed, and is empty if it did not.
	Failure string
}

// Result is the evaluation of the point with the given index in its round.
type Result struct {
	Index int
	Evaluation
	// Seconds is how long the model took, and 0 if that is not known.
	Seconds float64
}

// Round is a set of points to evaluate, stored before any of them is sent out.
type Round struct {
	// Points holds the parameters as the model receives them.
	Points [][]float64
	// Normal holds the same points before the priors' quantile transform.
	Normal [][]float64
	// State is the algorithm's own record of how to go on, as JSON.
	State []byte
}
