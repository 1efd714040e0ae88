from typing import Any

from numpy.typing import NDArray

def aligned_zeros(length: int, dtype: type = ...) -> NDArray[Any]: ...
