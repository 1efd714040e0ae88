"""The random order of a sheet's runs."""

import os

import numpy as np

from williams_doe._core.checks import seed_value
from williams_doe._core.types import Integers, Seed


def run_order(block_of: Integers, seed: int | None, plot_of: Integers | None = None) -> Integers:
    """Block by block, and plot by plot. With a seed, plots and their runs are in random order."""
    count = len(block_of)
    # A bit generator's raw stream is the part of NumPy's randomness that never changes.
    keys = np.arange(2 * count) if seed is None else np.random.PCG64(seed).random_raw(2 * count)
    plots = [] if plot_of is None else [keys[count + plot_of]]
    return np.lexsort((keys[:count], *plots, block_of))


def fresh_seed(seed: Seed | None) -> int:
    return int.from_bytes(os.urandom(3), "big") if seed is None else seed_value(seed)
