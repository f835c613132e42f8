_target_: pfgpu.resamplers.Metropolis
B: ${B}
epsilon: 0.01
