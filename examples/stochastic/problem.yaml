# Each run of the model is random, and that randomness is integrated out. The data are simulated.
parameters:
  drift: normal(0, 2)
model:
  python: model.py:walk
  stochastic: true
data: data.csv
observations:
  position: normal(prediction, 0.5)
