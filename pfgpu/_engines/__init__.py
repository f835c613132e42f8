"""The two ways to run a filter's stages: kernels, and array code."""
