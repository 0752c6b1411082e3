package problem

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// replying returns a problem whose simulator gives that reply; see TestMain.
func replying(reply, rest string) files {
	return files{
		"problem.yaml": "parameters:\n  a: normal(0, 1)\n  x[2]: normal(0, 1)\nmodel:\n  command: [$SELF, reply, '" + reply + "']\n" + rest,
		"data.csv":     "hare,lynx\n1,2\n3,\n",
	}
}

const bothColumns = "data: data.csv\nobservations:\n  hare: normal(prediction, 1)\n  lynx: normal(2*prediction, 1)\n"

func TestCommandModels(t *testing.T) {
	fit := func(hare1, hare2, lynx1 float64) float64 {
		return logNormalDensity(1, hare1, 1) + logNormalDensity(3, hare2, 1) + logNormalDensity(2, 2*lynx1, 1)
	}
	for name, c := range map[string]struct {
		files
		want float64
	}{
		"log-likelihood":     {replying(`"log_likelihood": A`, ""), 0.5},
		"impossible":         {replying(`"log_likelihood": -inf`, bothColumns), math.Inf(-1)},
		"one list":           {replying(`"predictions": X`, bothColumns), fit(4, 7, 4)},
		"a list for each":    {replying(`"predictions": {"lynx": [A, 9], "hare": X}`, bothColumns), fit(4, 7, 0.5)},
		"null, not observed": {replying(`"predictions": {"lynx": [A, null], "hare": X}`, bothColumns), fit(4, 7, 0.5)},
		"expression":         {replying(`"predictions": X`, "data: data.csv\nlog_likelihood: -sum((hare - prediction)^2)"), -25},
		"event, one number":  {replying(`"predictions": [A]`, "event: prediction > 2"), -1.5},
		"event, an element":  {replying(`"predictions": [1, 2, A]`, "event: prediction[3] + a > 0"), 1},
		"event, all":         {replying(`"predictions": X`, "event: max(prediction - x/2) < 5"), 1.5},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantScore(t, c.load(t), c.want, 0.5, 4, 7)
		})
	}
}

func TestCommandFailures(t *testing.T) {
	for want, f := range map[string]files{
		"no mesh":                         replying(`"error": "no mesh"`, ""),
		"prediction 2 is NaN":             replying(`"predictions": [1, NaN]`, bothColumns),
		`"prediction[3]" is out of range`: replying(`"predictions": X`, "event: prediction[3] > 0"),
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			wantFailure(t, f.load(t), want, 0.5, 4, 7)
		})
	}
}

func TestNothingIsReplicatedWhereNothingWasPredicted(t *testing.T) {
	t.Parallel()
	p, x := replying(`"predictions": {"lynx": [A, null], "hare": X}`, bothColumns).load(t), []float64{0.5, 4, 7}
	row := make([]float64, 4)
	if p.Replicate(row, x, evaluate(t, p, x...).Predictions, rand.New(rand.NewPCG(1, 2))); math.IsNaN(row[2]) || !math.IsNaN(row[3]) {
		t.Errorf("got %v", row)
	}
}

func TestLocalServesSeveralCallers(t *testing.T) {
	t.Parallel()
	local, stop := replying(`"predictions": X`, "event: sum(prediction) > a").load(t).Local(t.Context(), slog.New(slog.DiscardHandler))
	defer stop()
	var group sync.WaitGroup
	for i := range 2 {
		group.Go(func() {
			x := []float64{float64(i), 4, 7}
			if predictions, err := local.Predict(x); err != nil || local.Observe(x, predictions) != 11-x[0] {
				t.Errorf("at %v: got %v, %v", x, predictions, err)
			}
		})
	}
	group.Wait()
}

// serve starts a UM-Bridge server whose model returns its one input, and refuses
// any other config than the one wanted.
func serve(t *testing.T, wantConfig string) string {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct{ Input, Config json.RawMessage }
		_ = json.NewDecoder(r.Body).Decode(&request)
		if r.URL.Path == "/Evaluate" && string(request.Config) != wantConfig {
			t.Errorf("the config is %s, want %s", request.Config, wantConfig)
		}
		_, _ = fmt.Fprint(w, map[string]string{
			"/Info":        `{"protocolVersion": 1.0, "models": ["m"]}`,
			"/ModelInfo":   `{"support": {"Evaluate": true}}`,
			"/InputSizes":  `{"inputSizes": [1]}`,
			"/OutputSizes": `{"outputSizes": [1]}`,
			"/Evaluate":    `{"output": ` + string(request.Input) + `}`,
		}[r.URL.Path])
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestUMBridgeModels(t *testing.T) {
	url := serve(t, `{"a":[1,2.0,1e-07,"3",true,null],"level":{"n":"y"}}`)
	head := "parameters:\n  a: normal(1, 2)\nmodel:\n  umbridge:\n    url: " + url +
		"\n    name: m\n    config: {level: {n: y}, a: [1, 2.0, 1e-7, '3', true, null]}\n    concurrency: 3\n"
	for rest, want := range map[string]float64{
		"    returns: log_likelihood": 0.5,
		"    returns: log_posterior":  0.5 - logNormalDensity(0.5, 1, 2),
		"    returns: predictions\n  timeout: 1m\n  version: 1.10\ndata: data.csv\nobservations:\n  y: normal(prediction, 2)": logNormalDensity(3, 0.5, 2),
	} {
		p := files{"problem.yaml": head + rest, "data.csv": "y\n3\n"}.load(t)
		wantScore(t, p, want, 0.5)
		if p.Slots(8) != 3 || p.Slots(2) != 2 || p.Kind != "umbridge" {
			t.Errorf("the problem is %+v", p)
		}
	}
}
