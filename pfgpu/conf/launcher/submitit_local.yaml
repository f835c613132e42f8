# @package _global_
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    # Left to itself, submitit hides the GPUs and stops a job after an hour.
    gpus_per_node: ${pfgpu_gpus:}
    timeout_min: 10080
