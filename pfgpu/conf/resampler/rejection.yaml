_target_: pfgpu.resamplers.Rejection
