# @package _global_
data: data/nile.csv
columns: [volume]
prior:
  observation_variance: LogNormal(9, 2)
  level_variance: LogNormal(7, 2)
start:
  observation_variance: [3000, 10000, 20000, 50000]
  level_variance: [3000, 300, 10000, 1000]
bounds:
  observation_variance: [0, null]
  level_variance: [0, null]
