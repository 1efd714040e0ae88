"""The one call of SciPy's local optimiser."""

import warnings
from collections.abc import Callable
from typing import Any

from williams_doe._core.types import Floats


def local_minimum(loss: Callable[..., Any], start: Floats, **options: Any) -> Floats:
    from scipy.optimize import minimize

    with warnings.catch_warnings():
        # Older SciPy warns each time that it clips a step to the bounds, which is harmless.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"scipy\.optimize")
        return minimize(loss, start, method="SLSQP", **options).x
