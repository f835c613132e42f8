_target_: pfgpu.resamplers.Megopolis
B: ${B}
epsilon: 0.01
