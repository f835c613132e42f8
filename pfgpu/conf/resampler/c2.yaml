_target_: pfgpu.resamplers.MetropolisC2
B: ${B}
epsilon: 0.01
partition_bytes: 128
