# The transmissivity of 240 cells, from eight simulated heads, in 300 runs. The last two rows of heads.csv are forecasts.
parameters:
  log_t[240]: matern(2, 0.4, 400, 0.5, "cells.csv")
model:
  python: aquifer.py:heads
data: heads.csv
observations:
  head: normal(prediction, 0.01)
settings:
  max_evaluations: 300
