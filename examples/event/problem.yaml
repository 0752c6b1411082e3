# How likely is it that more than 80 of 100 people are ill at once?
parameters:
  beta: lognormal(-3.5, 0.4)
  gamma: lognormal(0, 0.3)
model:
  ode:
    initial: {S: 99, I: 1}
    equations:
      S: -beta*S*I
      I: beta*S*I - gamma*I
    end: 20
event: max(I) > 80
