# @package _global_
device: auto    # auto, cpu, cuda or cuda:N
compile: auto   # true refuses the array path; false always takes it
seed: 0
out: outputs/${oc.env:PFGPU_COMMAND}/${oc.env:PFGPU_STARTED}

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}/hydra
    subdir: .
  job:
    chdir: false
  help:
    template: |
      usage: pfgpu ${oc.env:PFGPU_COMMAND} [-m] key=value ...

      Choose one of each with group=option:

      $APP_CONFIG_GROUPS
      The keys, with their defaults (null: as `scale` or the data has it):

      $CONFIG
      -m sweeps key=a,b,c, and --hydra-help lists Hydra's other flags.
  callbacks:
    find_out:
      _target_: pfgpu.cli.invocation.FindOut
