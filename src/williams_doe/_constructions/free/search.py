"""The free family's search: seeded chains on the workers, against what algebra already gives."""

import math
from collections.abc import Iterable

from williams_doe._algebra.design import Design, free_design, in_column_order, standard_order
from williams_doe._algebra.sizes import FREE
from williams_doe._constructions.effort import Effort, chain_seed
from williams_doe._constructions.free.chain import Chain, can_close, least_seconds
from williams_doe._constructions.free.known import known_designs, orthogonal_array
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._core.parallel import Runner
from williams_doe._core.types import Integers
from williams_doe._criteria.beta import compare_patterns, pattern
from williams_doe._criteria.coding import from_codes

_BASE_SECONDS, _SECONDS_A_CELL, _MOST_SECONDS = 0.15, 0.0035, 4.0
_CHAINS, _MOST_CHAINS = 4, 32
_SAME = 1e-7  # relative; wider than the rounding of β, which differs between instruction sets


def budget_seconds(shape: Shape, amount: float = 1.0) -> float:
    cells = shape.movable * shape.factors
    return amount * min(_BASE_SECONDS + _SECONDS_A_CELL * cells, _MOST_SECONDS)


def _chain_count(shape: Shape, amount: float) -> int:
    """Long chains serve best where one annealing is all there is, or closing takes long lists."""
    hard = not can_close(shape)
    chains = _CHAINS // 2 if hard or shape.movable * shape.factors > 400 else _CHAINS
    return min(_MOST_CHAINS, chains * max(1, int(math.sqrt(amount / (16 if hard else 1)))))


def _sorted(shape: Shape) -> Shape:
    """The order in which the factors are listed has no bearing on what is found."""
    return Shape(tuple(sorted(shape.level_counts)), shape.runs)


class _Best:
    def __init__(self, shape: Shape, workers: int | None) -> None:
        self.shape, self.workers = shape, workers
        self.matrix: Integers | None = None
        self.beta = [math.inf] * 4

    def offer(self, matrices: Iterable[Integers]) -> None:
        for matrix in matrices:
            beta = pattern(from_codes(matrix, self.shape.level_counts), 4, self.workers)
            if compare_patterns(beta, self.beta, relative=_SAME) < 0:
                self.matrix, self.beta = matrix, beta


def search_free(shape: Shape, effort: Effort) -> tuple[Design, list[float]]:
    """The best design found, and its β₁ to β₄."""
    wanted, shape = shape.level_counts, _sorted(shape)
    best = _Best(shape, effort.workers)
    best.offer(known_designs(shape, effort.until(0.5)))
    if shape.factors == 1:
        best.offer([shape.column(wanted[0])[:, None]])
    elif any(best.beta):
        chains, budget = _chain_count(shape, effort.amount), budget_seconds(shape, effort.amount)
        seconds = max(budget, chains * least_seconds(shape))
        with Runner(effort.workers, seconds, effort.deadline) as runner:

            def run_chain(index: int) -> Integers:
                chain = Chain(shape, chain_seed(effort.seed, index), runner.stop, effort.amount)
                chain.run(budget / chains)
                return chain.matrix()

            found = list(runner.map(run_chain, range(chains), "Arranging levels"))
        best.offer(found)
    if best.beta[1] and (array := orthogonal_array(shape, effort)) is not None:
        best.offer([array])
    assert best.matrix is not None
    design = free_design(standard_order(best.matrix), shape.level_counts, not any(best.beta))
    return in_column_order(design, wanted), best.beta


def best_free(shape: Shape, method: str, effort: Effort) -> Design:
    known = shipped_designs(shape.level_counts, shape.runs) if method == "auto" else {}
    return known[FREE].design if FREE in known else search_free(shape, effort)[0]


def reaches_zero(shape: Shape) -> tuple[bool, float]:
    """Whether the first chain of a default search gets β₂ = 0, and the seconds that it took."""
    shape = _sorted(shape)
    budget = budget_seconds(shape) / _chain_count(shape, 1.0)
    with Runner(1, budget) as runner:
        chain = Chain(shape, chain_seed(0, 0), runner.stop)
        runner.call(lambda: chain.run(budget, until_closed=True))
        return chain.design.best_beta2 == 0, chain.spent()
