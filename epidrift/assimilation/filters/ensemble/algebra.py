"""The compiled linear algebra of the ensemble filters.

Its matrices are tiny and its rows long, so plain loops beat calls of BLAS. They also treat each row alike, whatever
others are present, which keeps a resumed run identical to a whole one.
"""

import math

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.simd import native, summing


@summing
def gains_of(z: Array, weights: Array) -> Array:
    """Z weightsᵀ, where each row of `weights` sums to zero."""
    gains = np.empty((len(z), len(weights)))
    for row in range(len(z)):
        for k in range(len(weights)):
            gain = 0.0
            for member in range(z.shape[1]):
                gain += (z[row, member] - z[row, 0]) * weights[k, member]
            gains[row, k] = gain
    return gains


@native
def apply_update(z: Array, weights: Array, increments: Array) -> None:
    """Z += (Z weightsᵀ) increments."""
    whole = len(weights) // 3 * 3  # Three at a time are quicker, and the localised filter has many.
    for row in range(len(z)):
        own = z[row]
        gains = gains_of(z[row : row + 1], weights)[0]
        for k in range(0, whole, 3):
            a, b, c, first, second, third = (
                gains[k],
                gains[k + 1],
                gains[k + 2],
                increments[k],
                increments[k + 1],
                increments[k + 2],
            )
            for member in range(len(own)):
                own[member] += a * first[member] + b * second[member] + c * third[member]
        for k in range(whole, len(weights)):
            gain = gains[k]
            for member in range(len(own)):
                own[member] += gain * increments[k, member]


@summing
def _mean(row: Array) -> float:
    total = 0.0
    for member in range(len(row)):
        total += row[member]
    return total / len(row)


@native
def _centred(rows: Array) -> tuple[Array, Array]:
    means, anomalies = np.empty(len(rows)), np.empty(rows.shape)
    for k in range(len(rows)):
        mean = means[k] = _mean(rows[k])
        for member in range(rows.shape[1]):
            anomalies[k, member] = rows[k, member] - mean
    return means, anomalies


@summing
def _innovation_root(anomalies: Array) -> Array:
    """The lower Cholesky factor of the predictions' covariance plus unit noise."""
    count, members = anomalies.shape
    root = np.zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            total = 0.0
            for member in range(members):
                total += anomalies[i, member] * anomalies[j, member]
            total = total / (members - 1) + (i == j)
            for k in range(j):
                total -= root[i, k] * root[j, k]
            # The unit noise keeps a pivot at 1 or more; only rounding, under a vast spread, could take it lower.
            root[i, j] = math.sqrt(1.0 if total < 1.0 else total) if i == j else total / root[j, j]
    return root


@native
def compare(predicted: Array, reports: Array) -> tuple[Array, Array, Array, Array, float]:
    """Under unit noise: the predictions' anomalies and variances, the misses, those in sd, and their log-density."""
    misses, anomalies = _centred(predicted)
    root = _innovation_root(anomalies)
    variances, innovations, whitened = np.empty(len(misses)), np.empty(len(misses)), np.empty(len(misses))
    log_density = 0.0
    for i in range(len(misses)):
        rest = misses[i] = reports[i] - misses[i]
        total = root[i, i] ** 2
        for j in range(i):
            rest -= root[i, j] * whitened[j]
            total += root[i, j] ** 2
        whitened[i], variances[i], innovations[i] = rest / root[i, i], total - 1.0, misses[i] / math.sqrt(total)
        log_density -= 0.5 * whitened[i] ** 2 + math.log(root[i, i] * math.sqrt(2 * math.pi))
    return anomalies, variances, misses, innovations, log_density


@native
def perturbed_update(anomalies: Array, misses: Array, weights: Array, increments: Array) -> None:
    """With Y the anomalies, `weights` becomes (Y Yᵀ + (members - 1) I)⁻¹ Y.

    `increments` comes as standard normals, and becomes each member's own innovation.
    """
    (count, members), root = anomalies.shape, _innovation_root(anomalies)
    for i in range(count):
        shift = misses[i] - _mean(increments[i])
        for member in range(members):
            increments[i, member] += shift - anomalies[i, member]
            weights[i, member] = anomalies[i, member] * (1.0 / (members - 1))
    for i in range(count):
        _eliminate(weights, i, root[i], 0, i)
    for i in range(count - 1, -1, -1):
        _eliminate(weights, i, root[:, i].copy(), i + 1, count)


@native
def _eliminate(rows: Array, pivot: int, coefficients: Array, first: int, stop: int) -> None:
    """One row of a triangular solve, given the rows from `first` to `stop`."""
    for known in range(first, stop):
        coefficient = coefficients[known]
        for member in range(rows.shape[1]):
            rows[pivot, member] -= coefficient * rows[known, member]
    scale = 1.0 / coefficients[pivot]
    for member in range(rows.shape[1]):
        rows[pivot, member] *= scale
