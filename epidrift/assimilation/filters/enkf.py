"""The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998)."""

from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.filters.ensemble import EnsembleFilter, Update
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream


@dataclass(frozen=True)
class EnKF(EnsembleFilter):
    def analyse(self, anomalies: Array, misses: Array, stream: Stream) -> list[Update]:
        count, members = anomalies.shape
        noise = stream.normal(count, members)
        noise -= noise.sum(axis=1, keepdims=True) / members
        scatter = np.einsum("im,jm->ij", anomalies, anomalies) + (members - 1) * np.eye(count)
        weights = anomalies / scatter if count == 1 else np.linalg.inv(scatter) @ anomalies
        return [Update(weights, misses[:, None] + noise - anomalies)]
