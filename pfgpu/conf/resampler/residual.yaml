_target_: pfgpu.resamplers.Residual
