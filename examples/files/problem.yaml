# A tank drains through a leak; data simulated at level = 2, rate = 0.3.
parameters:
  level: uniform(1, 3)
  rate: loguniform(0.05, 2)
model:
  run: [awk, -f, tank.awk, input.txt]
  write: {input.txt: input.tpl}
  read: {output.csv: depth}
data: data.csv
observations:
  depth: normal(prediction, 0.05)
