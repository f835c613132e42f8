defaults:
  - pfgpu_common
  - pfgpu_data
  - model: local_level
  - resampler: systematic
  - launcher: null
  - _self_
  - fit: null  # a file in conf/fit/ that sets the keys below
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

method: pmmh       # or if2
n_particles: null  # pmmh: chosen in warm-up; if2: 2048
start: null        # start.NAME=1.5, or a list with a value for each chain or search
fixed: null        # fixed.NAME=1.5 takes a parameter out of the fit; sweep it for a profile

# pmmh
prior: null        # prior.NAME='LogNormal(0,1)'
chains: 4
draws: 1000
warmup: null

# if2
bounds: null       # bounds.NAME=[0,null]
initial: null      # the parameters that only initial() reads
iterations: 100
step: 0.02
cooling: 0.5

B: auto
dtype: float32
ess_threshold: 1.0
guided: false
auxiliary: false
