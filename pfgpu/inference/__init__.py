"""Fitting a model's parameters: PMMH for a posterior, and IF2 for the maximum of the likelihood."""

from pfgpu.inference._if2 import if2
from pfgpu.inference._if2_result import IF2Result
from pfgpu.inference._pmmh import pmmh
from pfgpu.inference._pmmh_result import PMMHResult

__all__ = ["IF2Result", "PMMHResult", "if2", "pmmh"]
