# A yeast culture grows until its food runs out. How fast, and to what limit?
# The data are simulated, with rate = 0.5, capacity = 12, start = 0.2, noise = 0.08.
# Paths are relative to this file. `coordinator check problem.yaml` tests your edits.

# The unknowns, each with its prior: the values you would believe before seeing
# the data. Other priors: normal, lognormal, exponential, gamma, beta, student_t,
# cauchy and truncated.
parameters:
  rate: uniform(0.05, 2)      # per hour
  capacity: uniform(5, 25)    # grams per litre
  start: loguniform(0.01, 2)  # grams per litre at t = 0
  noise: loguniform(0.01, 1)  # relative error of a measurement

# Each state needs an initial value and its derivative in time.
model:
  ode:
    initial:
      yeast: start
    equations:
      yeast: rate * yeast * (1 - yeast / capacity)
    time: hours               # the data's time column

# A table with a header: CSV, or an xlsx workbook. An empty cell is a
# measurement that was not made.
data: data.csv

# How each measured column scatters around the model.
observations:
  biomass: lognormal(log(yeast), noise)

# Further quantities to report.
derived:
  doubling_time: log(2) / rate

# Optional. A flag of the same name beats each of these.
# settings:
#   seed: 1
#   ess: 2000                 # effective sample size to reach
#   max_evaluations: 20000    # a hard cap on runs of the model
