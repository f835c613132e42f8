defaults:
  - pfgpu_common
  - pfgpu_data
  - model: kitagawa
  - resampler: systematic
  - launcher: null
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

B: auto
n_particles: 65536
quantiles: [0.05, 0.95]
dtype: float32
ess_threshold: 1.0
estimate_after_resampling: true
on_collapse: raise
guided: false
auxiliary: false

smooth: false  # true, backward or genealogy
lag: null      # smooth each step from the data up to this many steps later
forecast: 0    # steps; with inputs, the file's last rows have them, and no observations
