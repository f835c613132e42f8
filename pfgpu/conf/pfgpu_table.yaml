defaults:
  - pfgpu_common
  - model: kitagawa
  - resampler: null  # all of the table's
  - launcher: null
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

B: [16, 32, 64]
scale: auto             # quick on a CPU, paper on a GPU
n_particles: null       # quick: 4096; paper: 2^20
timing_particles: null
trajectories: 16
runs: 50
steps: 100
dtype: float32
ess_threshold: 1.0
estimate_after_resampling: true
on_collapse: raise
