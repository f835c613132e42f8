defaults:
  - pfgpu_common
  - resampler: null  # all that are built in
  - launcher: null
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

B: auto
scale: auto        # quick on a CPU, paper on a GPU
n_particles: null  # one, or a list
vectors: null      # quick: 4, and 2 from N = 2^15 up; paper: 16
runs: null         # quick: 64; paper: 256
y: [0, 1, 2, 3, 4]
shapes: [0.5, 2, 3, 10, 50]
partition_bytes: [128, 256, 512, 1024, 2048]
