# A target at nearly constant velocity in a plane, with its position observed.
_target_: pfgpu.models.LinearGaussian
A: [[1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
Q: [[0.25, 0, 0, 0], [0, 0.25, 0, 0], [0, 0, 0.25, 0], [0, 0, 0, 0.25]]
H: [[1, 0, 0, 0], [0, 1, 0, 0]]
R: [[1, 0], [0, 1]]
initial_mean: null
initial_cov: null
B: null
