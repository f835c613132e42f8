_target_: pfgpu.resamplers.Multinomial
cdf: exact
