"""The array type of waveforms and positions. Devices cannot import the analysis's."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
