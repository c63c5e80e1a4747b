"""An SEIR epidemic in 16 ages, which is over within `DAYS`."""

import numpy as np

BETA, KAPPA, GAMMA, DAYS, STEP = 0.6, 0.4, 0.25, 200, 0.25
SIZES, SEEDS = np.full(16, 62_500), np.full(16, 25)  # who start infectious
_AGES = np.arange(len(SIZES))
_MET = np.outer(1.6 - 0.07 * _AGES, 1.6 - 0.07 * _AGES) * (1 + 4 * np.exp(-abs(_AGES[:, None] - _AGES)))
CONTACTS = _MET / np.linalg.eigvalsh(_MET).max()
