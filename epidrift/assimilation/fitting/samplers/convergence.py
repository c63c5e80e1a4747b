"""R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021)."""

import numpy as np

from epidrift.models.arrays import Array

# What a posterior must reach to count as converged, and so to be promoted.
HIGHEST_RHAT = 1.05
LEAST_ESS = 400.0


def diagnose(z: Array) -> tuple[Array, Array]:
    """From (dimensions, chains, draws): rank-normalised split R-hat, and the smaller of bulk and tail ESS."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(z)
        ess = np.minimum(array_stats.ess(z), array_stats.ess(z, method="tail", prob=(0.05, 0.95)))
    moved = np.ptp(z, axis=2).max(axis=1) > 0
    return np.where(moved, np.nan_to_num(rhat, nan=np.inf), np.inf), np.where(moved, np.nan_to_num(ess), 0.0)


def rough_rhat(z: Array) -> float:
    """The largest split R-hat without ranks: a hundred times cheaper than `diagnose`, and close to it."""
    half = z.shape[2] // 2
    split = np.concatenate([z[:, :, :half], z[:, :, -half:]], axis=1)
    within, between = split.var(axis=2, ddof=1).mean(axis=1), split.mean(axis=2).var(axis=1, ddof=1)
    return float(np.sqrt((half - 1) / half + between / np.maximum(within, 1e-300)).max())
