# @package _global_
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    # One job for each GPU. With none, two, which share the cores.
    n_jobs: ${pfgpu_parallel_jobs:}
