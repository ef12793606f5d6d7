"""The array types, and the least number, that the analysis computes in."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
TINY = 1e-300
"""Added to a divisor that may be zero. It is near the least double, so it changes no other."""
