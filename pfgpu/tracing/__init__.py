"""Runs NumPy-style model code for one particle, standing for all of them. Private to pfgpu.

Model code meets three kinds of value. A plain one is itself. A `Known` one differs by step or by
filter, and the host holds all its values. A `Value` is one number a particle: a `Node` of an
expression that becomes C++, or a `Column` of numbers on the array path. A `Vector` is an array of
any of them, so `A @ x + b` and `np.sum(x)` mean the same on both paths.
"""

# These give the classes their operators, NumPy's functions and indexing.
from pfgpu.tracing import dispatch as dispatch
from pfgpu.tracing import functions as functions
from pfgpu.tracing import indexing as indexing

__all__: list[str] = []
