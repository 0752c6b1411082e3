# A cup of tea cools toward the temperature of the room. How fast?
# The data are simulated, with initial = 88, room = 21, tau = 24, noise = 0.5.
# Paths are relative to this file. `coordinator check problem.yaml` tests your edits.

# The unknowns, each with its prior: the values you would believe before seeing
# the data. Other priors: lognormal, exponential, gamma, beta, student_t, cauchy
# and truncated.
parameters:
  initial: uniform(60, 100)   # degrees Celsius
  room: normal(20, 5)         # degrees Celsius
  tau: loguniform(5, 200)     # minutes
  noise: loguniform(0.05, 5)  # error of the thermometer

# Knothe calls this function with the parameters that it names.
# After an edit to simulator.py, no old result is used.
model:
  python: simulator.py:predict
  # interpreter: .venv/bin/python
  timeout: 10m                # for one evaluation
  # files: [mesh.dat]         # other files that the simulator reads

# A table with a header: CSV, or an xlsx workbook. An empty cell is a
# measurement that was not made.
data: data.csv

# How each measured column scatters around the model. `prediction` is the
# simulator's value for that row.
observations:
  temperature: normal(prediction, noise)

# Further quantities to report.
derived:
  half_life: tau * log(2)

# Optional. A flag of the same name beats each of these.
# settings:
#   seed: 1
#   ess: 2000                 # effective sample size to reach
#   max_evaluations: 20000    # a hard cap on runs of the model
