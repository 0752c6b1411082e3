# A beam, clamped at one end, bends under a load. How stiff is it, and does the
# clamp give? The data are simulated, with stiffness = 40 and tilt = 1.5.
# Start the model first, in another terminal: python3 server.py
# Paths are relative to this file. `coordinator check problem.yaml` tests your edits.

# The unknowns, each with its prior: the values you would believe before seeing
# the data. The server receives them in this order.
parameters:
  stiffness: loguniform(5, 500)  # kN m^2
  tilt: normal(0, 5)             # of the clamp, in mm per m

model:
  umbridge:
    url: http://127.0.0.1:4242
    name: forward
    config: {load: 1}            # sent with every request
    returns: predictions         # or log_likelihood, or log_posterior
    concurrency: 1               # requests at once from each worker
  timeout: 10m                   # for one evaluation
  # Knothe cannot see into the server. Change this text whenever the model
  # changes, or its old results will be used again.
  version: "1"

# A table with a header: CSV, or an xlsx workbook. An empty cell is a
# measurement that was not made.
data: data.csv

# How each measured column scatters around the model. `prediction` is the
# server's output for that row.
observations:
  deflection: normal(prediction, 0.3)

# Optional. A flag of the same name beats each of these.
# settings:
#   seed: 1
#   ess: 2000                    # effective sample size to reach
#   max_evaluations: 20000       # a hard cap on runs of the model
