"""Filters: each a pure step from yesterday's state to today's."""

from epidrift.assimilation.filters.base import Filter
from epidrift.assimilation.filters.bridge import Bridge
from epidrift.assimilation.filters.eakf import EAKF
from epidrift.assimilation.filters.ekf import EKF
from epidrift.assimilation.filters.enkf import EnKF
from epidrift.assimilation.filters.etkf import ETKF
from epidrift.assimilation.filters.kalman import Kalman
from epidrift.assimilation.filters.particle import Particle
from epidrift.assimilation.filters.ukf import UKF

# A filter's fields are the keys that [filter] takes with its method.
FILTERS: dict[str, type[Filter]] = {
    "enkf": EnKF,
    "etkf": ETKF,
    "eakf": EAKF,
    "kalman": Kalman,
    "ekf": EKF,
    "ukf": UKF,
    "particle": Particle,
    "bridge": Bridge,
}
