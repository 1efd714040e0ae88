"""The free family's search: how many chains it has, and how long they are."""

import math

from williams_doe._constructions.chains import Work, run_chains
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.free.chain import Chain, least_seconds
from williams_doe._constructions.free.closing import can_close
from williams_doe._constructions.free.shape import Shape
from williams_doe._core.types import CInts, Integers

_BASE_SECONDS, _SECONDS_A_CELL, _MOST_SECONDS = 0.15, 0.0035, 4.0
_CHAINS, _MOST_CHAINS = 4, 32
_SHORT_CHAINS, _SQUARES = 16, (1.3, 1.8, 2.5, 3.5)


def budget_seconds(shape: Shape, amount: float = 1.0) -> float:
    cells = shape.movable * shape.factors
    return amount * min(_BASE_SECONDS + _SECONDS_A_CELL * cells, _MOST_SECONDS)


def _chain_count(shape: Shape, amount: float) -> int:
    """Long chains serve best where one annealing is all there is, or closing takes long lists."""
    hard = not can_close(shape)
    chains = _CHAINS // 2 if hard or shape.movable * shape.factors > 400 else _CHAINS
    return min(_MOST_CHAINS, chains * max(1, int(math.sqrt(amount / (16 if hard else 1)))))


def searched_designs(shape: Shape, effort: Effort) -> list[Integers]:
    if shape.factors == 1:
        return [shape.column(shape.level_counts[0])[:, None]]
    chains, budget = _chain_count(shape, effort.amount), budget_seconds(shape, effort.amount)

    def chain(index: int, seed: int, stop: CInts) -> Integers:
        search = Chain(shape, seed, stop, effort.amount)
        search.run(budget / chains)
        return search.matrix()

    seconds = max(budget, chains * least_seconds(shape))
    return run_chains(chain, Work("Arranging levels", chains, seconds), effort)


def with_distinct_squares(shape: Shape, effort: Effort) -> list[Integers]:
    """Many short chains that weigh the squares more, as the least β₄ may let them coincide."""
    budget = budget_seconds(shape, effort.amount)

    def chain(index: int, seed: int, stop: CInts) -> Integers:
        search = Chain(shape, seed, stop, effort.amount, _SQUARES[index % len(_SQUARES)])
        search.run(budget / _SHORT_CHAINS)
        return search.matrix()

    seconds = max(budget, _SHORT_CHAINS * least_seconds(shape))
    return run_chains(chain, Work("Separating squares", _SHORT_CHAINS, seconds), effort)


def reaches_zero(shape: Shape) -> tuple[bool, float]:
    """Whether the first chain of a default search gets β₂ = 0, and the seconds that it took."""
    shape = shape.in_order()
    budget = budget_seconds(shape) / _chain_count(shape, 1.0)

    def chain(index: int, seed: int, stop: CInts) -> tuple[bool, float]:
        search = Chain(shape, seed, stop)
        search.run(budget, until_closed=True)
        return search.design.best_beta2 == 0, search.spent()

    return run_chains(chain, Work("", 1, budget), Effort(workers=1))[0]
