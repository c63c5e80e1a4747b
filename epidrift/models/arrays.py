"""The array type that the numerics share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Ensembles are (rows, members): one contiguous row for each variable, so that loops over members vectorise.
Array: TypeAlias = NDArray[np.float64]
