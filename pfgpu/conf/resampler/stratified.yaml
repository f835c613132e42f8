_target_: pfgpu.resamplers.Stratified
