"""The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998)."""

from dataclasses import dataclass

from epidrift.assimilation.filters.ensemble import EnsembleFilter, Update
from epidrift.assimilation.filters.ensemble_algebra import perturbed_update
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream


@dataclass(frozen=True)
class EnKF(EnsembleFilter):
    def analyse(self, anomalies: Array, misses: Array, stream: Stream) -> list[Update]:
        return [Update(*perturbed_update(anomalies, misses, stream.normal(*anomalies.shape)))]
