# The values for the Nile's annual flow.
_target_: pfgpu.models.LocalLevel
observation_variance: 15099.0
level_variance: 1469.1
initial_mean: 0.0
initial_variance: 1.0e+7
