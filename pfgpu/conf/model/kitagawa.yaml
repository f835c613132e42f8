_target_: pfgpu.models.Kitagawa
process_variance: 10.0
observation_variance: 1.0
initial_variance: 4.0
