"""The arrays that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
CInts = NDArray[np.intc]


def aligned_zeros(length: int, dtype: type = np.float64) -> NDArray[Any]:
    """Zeros from the start of a cache line, since a load that straddles two costs double."""
    block: NDArray[Any] = np.zeros(length + 64, dtype)
    skip = -block.ctypes.data % 64 // block.itemsize
    return block[skip : skip + length]
