_target_: pfgpu.resamplers.Systematic
cdf: exact
