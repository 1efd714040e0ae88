"""The random order of a sheet's runs."""

import os

import numpy as np

from williams_doe._core.checks import seed_value
from williams_doe._core.types import Integers


def run_order(block_of: Integers, seed: int | None) -> Integers:
    """Block by block, and with a seed in random order within each."""
    # A bit generator's raw stream is the part of NumPy's randomness that never changes.
    keys = (
        np.arange(len(block_of))
        if seed is None
        else np.random.PCG64(seed).random_raw(len(block_of))
    )
    return np.lexsort((keys, block_of))


def fresh_seed(seed: int | None) -> int:
    return int.from_bytes(os.urandom(3), "big") if seed is None else seed_value(seed)
