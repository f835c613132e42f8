_target_: pfgpu.resamplers.NicelySystematic
cdf: exact
