"""The array type that the analysis computes in."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
