parameters:
  a: normal(0, 1)
  b: normal(0, 1)
model:
  run: [sh, solver.sh]
  folder: case
  write: {input.txt: input.tpl}
  read: {output.csv: y}
data: data.csv
observations:
  y: normal(prediction, 0.3)
