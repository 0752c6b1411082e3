# Cross-hole tomography: the log slowness of 16 x 16 cells, from 64 simulated travel times.
parameters:
  m[256]: matern(0, 0.3, 0.3, 1.5, "points.csv")
model:
  command: [python3, model.py]
data: data.csv
observations:
  time: normal(prediction, 0.02)
settings:
  accuracy: 0.1
