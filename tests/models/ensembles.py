"""Runs a model's dynamics for many identical members."""

import numpy as np
from scipy import stats

from epidrift.models.streams import Stream


def members_of(dynamics, sizes, members, **values):
    """x and p. Parameters that are not given take their fixed value, or 0."""
    model = dynamics.model
    known = {name: getattr(spec, "value", 0.0) for name, spec in model.specs.items()} | values
    x = np.array([sizes.get(name, 0) for name in model.compartments], dtype=float)
    p = np.array([known[name] for name in (*model.parameters, *model.inputs)], dtype=float)
    return np.tile(x[:, None], members), np.tile(p[:, None], members)


def after(dynamics, days, sizes, members=1, seed=1, **values):
    """The compartments after `days` in one stretch, and the flows."""
    x, p = members_of(dynamics, sizes, members, **values)
    return x, dynamics.flow(x, p, Stream(seed), np.full(members, float(days)))


def chi_square_level(samples, law):
    """The p-value of whole-number samples against `law[k]`, in about 30 bins of like mass."""
    law = np.asarray(law, dtype=float)
    assert abs(law.sum() - 1) < 1e-6
    bins = np.minimum((np.cumsum(law) - law / 2) * 30, 29).astype(int)
    expected = np.bincount(bins, law) * len(samples) / law.sum()
    observed = np.bincount(bins[samples.astype(int)], minlength=len(expected))
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue
