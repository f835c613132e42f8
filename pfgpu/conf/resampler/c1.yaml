_target_: pfgpu.resamplers.MetropolisC1
B: ${B}
epsilon: 0.01
partition_bytes: 128
