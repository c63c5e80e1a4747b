"""The forecast hubs' 23 quantile levels, and quantiles of an ensemble."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from epidrift.models.arrays import Array

# fmt: off
LEVELS = (
    0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5,
    0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99,
)
# fmt: on
MEDIAN = LEVELS.index(0.5)


def quantiles(members: Array | NDArray[np.float32]) -> NDArray[np.float32]:
    """(..., members) -> (..., levels), as `numpy.quantile` gives them, in the cubes' single precision."""
    ordered = members.astype(np.float32)
    ordered.sort(axis=-1)
    below, above, share = _positions(members.shape[-1])
    low, high = ordered[..., below], ordered[..., above]
    return np.minimum(low + share * (high - low), high)


@cache
def _positions(members: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float32]]:
    position = np.array(LEVELS) * (members - 1)
    below = position.astype(np.intp)
    return below, np.minimum(below + 1, members - 1), (position - below).astype(np.float32)
