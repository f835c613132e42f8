"""Runs NumPy-style model code for one particle, standing for all of them. Private to pfgpu.

A `Value` is one number a particle: a `Node` of an expression that becomes C++, or a `Column` of
numbers on the array path. A `Vector` is an array of either, so `A @ x + b` and `np.sum(x)` mean the
same on both paths.
"""

from pfgpu.tracing import functions as functions  # fills in values.FUNCTIONS

__all__: list[str] = []
