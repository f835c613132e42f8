"""Figures from Chesser, Nguyen and Ranasinghe (2021), who measured on a Tesla K40m at N = 2^20."""

from __future__ import annotations

#: (resampler, B): (resample ratio, RMSE). C1 and C2 have 128-byte partitions.
END_TO_END: dict[tuple[str, int | None], tuple[float, float]] = {
    ("multinomial", None): (0.925, 2.944),
    ("nicely", None): (0.878, 2.944),
    ("megopolis", 16): (0.603, 3.039),
    ("metropolis", 16): (0.968, 3.053),
    ("c1", 16): (0.573, 3.170),
    ("c2", 16): (0.650, 3.053),
    ("megopolis", 32): (0.718, 2.972),
    ("metropolis", 32): (0.984, 2.978),
    ("c1", 32): (0.707, 3.118),
    ("c2", 32): (0.776, 2.985),
    ("megopolis", 64): (0.821, 2.948),
    ("metropolis", 64): (0.992, 2.956),
    ("c1", 64): (0.818, 3.101),
    ("c2", 64): (0.867, 2.957),
}
UNBIASED_RMSE = END_TO_END["multinomial", None][1]

#: (resampler, partition bytes): MSE / N on Gaussian weights with y = 0, 1, 2, 3, 4.
MSE: dict[tuple[str, int | None], tuple[float, ...]] = {
    ("megopolis", None): (0.2758, 0.3768, 0.5213, 0.6071, 0.6511),
    ("metropolis", None): (0.9998, 1.0000, 1.0000, 1.0001, 1.0002),
    ("c1", 128): (2.0908, 2.3112, 3.2410, 6.2035, 15.3344),
    ("c1", 2048): (1.0682, 1.0819, 1.1405, 1.3530, 2.4472),
    ("c2", 128): (1.7034, 1.6066, 1.4670, 1.3842, 1.3413),
    ("c2", 2048): (1.0437, 1.0377, 1.0290, 1.0238, 1.0211),
}


def mark(resampler: str) -> str:
    """What follows the label of a resampler that the paper does not have."""
    return "" if resampler in ("exact", *(name for name, _ in END_TO_END)) else " †"
