"""A location's reports as the weeks that forecasters are given."""

from collections.abc import Sequence

import numpy as np

from epidrift.assimilation.evidence import Evidence
from epidrift.models.arrays import Array

KEPT = 340  # weeks: six years and a half
_ENOUGH = 0.5  # of a week's reports
_LONGEST = 14  # days: a longer report says too little of its weeks


def weekly_values(evidence: Evidence, kinds: Sequence[str], weeks: int) -> Array:
    """(weeks, signals), in each signal's unit, to the evidence's last day. `kinds` are the signals' `weekly`.

    Reports that the filter skips are left out, and one that covers several days is shared among them. A week of which
    half is in is scaled up to the whole, by its weekdays and by any nowcast. For a mean, one sample is enough.
    """
    values, factors = np.full((weeks, len(kinds)), np.nan), evidence.weekday_factors
    completeness = np.ones(factors.shape) if evidence.completeness is None else evidence.completeness
    week_of = weeks - 1 - np.arange(len(evidence))[::-1] // 7

    def by_week(days: np.ndarray, amounts: Array) -> np.ndarray:
        inside = week_of[days] >= 0
        return np.bincount(week_of[days][inside], amounts[inside], weeks)

    for column, kind in enumerate(kinds):
        ends = np.flatnonzero(np.isfinite(evidence.reports[:, column]) & (evidence.lengths[:, column] <= _LONGEST))
        reports, shares = evidence.reports[ends, column], completeness[ends, column]
        if kind == "last":
            inside = week_of[ends] >= 0
            values[week_of[ends][inside], column] = (reports / shares)[inside]
            continue
        lengths = np.minimum(evidence.lengths[ends, column].astype(int).clip(1), ends + 1)
        report = np.repeat(np.arange(len(ends)), lengths)
        days = ends[report] - (np.arange(len(report)) - (lengths.cumsum() - lengths)[report])
        usual = factors[days, column]
        if kind == "sum":
            total = by_week(days, reports[report] * usual / np.bincount(report, usual)[report])
            whole = by_week(np.arange(len(evidence)), factors[:, column])
            whole[max(week_of[0], 0)] += -len(evidence) % 7 * (week_of[0] >= 0)
            share = by_week(days, usual * shares[report]) / np.maximum(whole, 1e-9)
            values[:, column] = total / np.where(share >= _ENOUGH, share, np.nan)
        else:
            seen = by_week(days, usual * shares[report])
            values[:, column] = by_week(days, reports[report]) / np.where(seen > 0, seen, np.nan)
    return np.maximum(values, 0.0)
