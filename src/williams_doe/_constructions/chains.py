"""The one driver of seeded searches: it gives each chain a seed, a thread and a flag to stop on."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from williams_doe._constructions.effort import Effort
from williams_doe._core.parallel import Runner
from williams_doe._core.types import CInts, Floats

Result = TypeVar("Result")


class Work(NamedTuple):
    """From the cost model and the effort. Never from the workers, so that they change no result."""

    label: str  # of its progress
    chains: int
    seconds: float  # for all the chains


def chain_seed(seed: int, chain: int) -> int:
    """Each chain has a stream of its own, so it does not matter which thread runs it."""
    import hashlib  # slow to load, and a shipped design needs none

    return int.from_bytes(hashlib.sha256(f"{seed} {chain}".encode()).digest()[:8], "little")


def run_chains(
    chain: Callable[[int, int, CInts], Result], work: Work, effort: Effort
) -> list[Result]:
    """Call `chain(index, seed, stop)` for each index. The results are in that order.

    Past the deadline, the running chains return what they have, and no other starts but the first.
    """
    with Runner(effort.workers, work.seconds, effort.deadline) as runner:

        def run(index: int) -> list[Result]:
            skipped = index and runner.is_set()
            return [] if skipped else [chain(index, chain_seed(effort.seed, index), runner.stop)]

        return [one for some in runner.map(run, range(work.chains), work.label) for one in some]


def ramp(first: float, last: float, count: int) -> Floats:
    """Nearly geometric, from square roots alone, which every maths library rounds alike."""
    low, high = np.sqrt(np.sqrt(np.sqrt([first, last])))
    values = np.linspace(low, high, count)
    for _ in range(3):
        values *= values
    return values
