"""How hard a seeded search works."""

import math
import time
from typing import NamedTuple

from williams_doe._core.checks import positive_number, seed_value
from williams_doe._core.errors import LimitError
from williams_doe._core.parallel import worker_count
from williams_doe._core.types import Seed
from williams_doe._core.wording import argument

MAX_EFFORT = 1000


class Effort(NamedTuple):
    """How hard, and how, a seeded search works."""

    seed: int = 0
    amount: float = 1.0
    workers: int | None = None
    deadline: float = math.inf

    def times(self, factor: float) -> "Effort":
        return self._replace(amount=self.amount * factor)

    def until(self, fraction: float) -> "Effort":
        """With only this fraction of the time that is left."""
        now = time.monotonic()
        return self._replace(deadline=now + fraction * (self.deadline - now))


def check_effort(
    seed: Seed, effort: float, workers: int | None, time_limit: float | None
) -> Effort:
    amount = positive_number(effort, "effort")
    if amount > MAX_EFFORT:
        raise LimitError(
            f"{argument('effort')} is limited to {MAX_EFFORT}. For more, try other seeds."
        )
    seconds = math.inf if time_limit is None else positive_number(time_limit, "time_limit")
    return Effort(seed_value(seed), amount, worker_count(workers), time.monotonic() + seconds)
