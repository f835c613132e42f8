"""The paper's experiments, and their reports. Private to pfgpu, but for `exact_filter`."""

from pfgpu.experiments.exact import GridError, exact_filter

__all__ = ["GridError", "exact_filter"]
