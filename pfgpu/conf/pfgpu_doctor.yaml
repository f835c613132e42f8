defaults:
  - pfgpu_common
  - model: null
  - resampler: null
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

arch: null  # such as sm_80: compile for that GPU, which need not be here
B: 32
n_particles: 1048576
