"""The arrays that kernels take."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
CInts = NDArray[np.intc]
