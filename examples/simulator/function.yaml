# A cooling cup of coffee; data simulated at room = 21, start = 88, rate = 0.05.
parameters:
  room: normal(20, 5)
  start: uniform(60, 100)
  rate: loguniform(0.005, 0.5)
model:
  python: function.py:predict
  timeout: 1m
data: data.csv
observations:
  temperature: normal(prediction, 0.8)
