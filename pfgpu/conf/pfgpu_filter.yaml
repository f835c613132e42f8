defaults:
  - pfgpu_common
  - model: kitagawa
  - resampler: systematic
  - launcher: null
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

data: null
columns: null  # names or positions from 0; by default all but the time column
inputs: null   # the columns that the model gets as u
time: null
check_time: true
delimiter: null
decimal: null
encoding: null
sheet: null
blank_rows: null

B: auto
n_particles: 65536
quantiles: [0.05, 0.95]
dtype: float32
ess_threshold: 1.0
estimate_after_resampling: true
on_collapse: raise
