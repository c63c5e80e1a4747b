"""Working arrays that outlive a call. Fresh memory of this size costs more in page faults than the sums done in it."""

import math
import threading

import numpy as np

from epidrift.models.arrays import Array

_own = threading.local()


def scratch(name: str, *shape: int) -> Array:
    """Uninitialised, and valid until this thread next asks for `name`."""
    size = math.prod(shape)
    if len(buffer := getattr(_own, name, np.empty(0))) < size:
        setattr(_own, name, buffer := np.empty(size))
    return buffer[:size].reshape(shape)
