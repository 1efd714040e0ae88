"""Seeded chains that anneal the levels of some runs on a model's mean variance."""

import math
import random
from typing import NamedTuple

import numpy as np

from williams_doe._constructions.chains import Work, ramp, run_chains
from williams_doe._constructions.effort import Effort
from williams_doe._core import costs
from williams_doe._core.cpu import isa
from williams_doe._core.limits import check_work
from williams_doe._core.types import CInts, Floats, Integers
from williams_doe._models.model import Model, block_contrasts
from williams_ext.models.variance import Exchanger

_SECONDS_A_CELL, _LEAST_SECONDS, _MOST_SECONDS = 0.008, 0.1, 6.0
_CHAINS, _MOST_CHAINS = 2, 32
_OPENING_RIDGE, _RIDGE = 0.03, 1e-9  # a singular start needs the first; the second is only a guard
_SINGULAR = 1e-3 / _RIDGE  # a cost that shows the ridge at work
# Temperatures, as multiples of the one at which this share of the batches of moves goes uphill.
_FREEZING_SHARE = 0.03
_HOT, _COLD = 2.0, 0.3
_LEAST_SWEEPS, _SWEEPS_A_CELL = 12, 4.0


class Problem(NamedTuple):
    """Choose the levels of some new runs."""

    model: Model  # on orthonormal axes; each axis's values are the levels to choose from
    balanced: bool
    earlier: Floats  # the matrix of the runs already made: the model's columns, then the blocks'
    block_of: Integers  # for each new run, from 0

    @property
    def runs(self) -> int:
        return len(self.block_of)

    @property
    def width(self) -> int:
        return self.earlier.shape[1]

    @property
    def factors(self) -> int:
        return len(self.model.axes)


class _Tables(NamedTuple):
    """The problem as the kernel takes it."""

    levels: CInts
    basis: Floats
    parts: CInts
    information: Floats


def _tables(problem: Problem) -> _Tables:
    model = problem.model
    bases = [axis.basis(axis.coded(axis.values)) for axis in model.axes]
    levels = np.array([rows.shape[1] for rows in bases], np.intc)
    blocks = problem.width - len(model) + 1  # they enter as one more factor, which cannot move
    bases.append(np.vstack([np.ones(blocks), block_contrasts(np.arange(blocks), blocks).T]))
    columns = [*model.columns, *(((problem.factors, row),) for row in range(1, blocks))]
    basis = np.zeros((len(bases), max(map(len, bases)), max(b.shape[1] for b in bases)))
    for padded, rows in zip(basis, bases, strict=True):
        padded[: len(rows), : rows.shape[1]] = rows
    parts = np.zeros((problem.width, 4), np.intc)
    for row, column in zip(parts, columns, strict=True):
        row[: 2 * len(column)] = np.ravel(column)
    # Rounded, since logarithms differ in their last digits between machines; and summed by
    # elements, since matrix products do too.
    information = np.zeros((problem.width, problem.width))
    for run in np.round(problem.earlier, 9):
        information += np.outer(run, run)
    return _Tables(levels, basis.round(9), parts, information)


class _Prices(NamedTuple):
    """Estimated seconds for each thing that the kernel counts."""

    change: float
    exchange: float
    rank_update: float
    rebuild: float

    def sweep(self, problem: Problem, uphill_share: float) -> float:
        priced = self.exchange if problem.balanced else self.change + self.exchange / 4
        made = 2 * uphill_share * (4 if problem.balanced else 3) * self.rank_update
        return problem.runs * problem.factors * (8 * priced + made)


def _prices(problem: Problem) -> _Prices:
    terms, cost = problem.width, costs.Variance
    own = 2 * terms / problem.factors
    cells = terms * (terms + problem.runs)
    far = 1 + (cells > cost.CACHED_CELLS)
    return _Prices(
        cost.PRICE / 2 + cost.PRICE_PRODUCT * own * (own + 6),
        cost.PRICE + cost.PRICE_PRODUCT * (2 * own * (own + 10) + 2 * terms * far),
        cost.UPDATE + cost.UPDATE_CELL * cells * far,
        cost.UPDATE + cost.REBUILD_PRODUCT * cells * terms * far,
    )


class _Chain:
    """Its work is counted, not timed, so it takes the same path on any machine."""

    def __init__(self, problem: Problem, tables: _Tables, seed: int, stop: CInts) -> None:
        self._problem, self._stop, self._prices = problem, stop, _prices(problem)
        keys = random.Random(seed).random
        columns = [np.arange(problem.runs) * q // problem.runs for q in tables.levels.tolist()]
        shuffled = [sorted(column, key=lambda _: keys()) for column in columns]
        codes = np.array([*shuffled, problem.block_of], np.intc)
        self.search = Exchanger(
            codes, *tables, len(problem.model), problem.balanced, seed, isa(), stop
        )

    def spent(self) -> float:
        search = self.search
        counts = (
            search.changes_priced,
            search.exchanges_priced,
            search.rank_updates,
            search.rebuilds,
        )
        work = sum(count * price for count, price in zip(counts, self._prices, strict=True))
        return math.inf if self._stop[0] else work

    def _freezing_point(self) -> float:
        """Warm a design until enough moves go uphill, since the cold side is the cheap one."""
        cells = self._problem.runs * self._problem.factors
        temperature, sweeps = 0.02 / cells, 1 + 1000 // cells
        self.search.anneal(np.zeros(2 * sweeps), _OPENING_RIDGE)
        while temperature < 0.05 and not self._stop[0]:
            climbed = self.search.climbed
            self.search.anneal(np.full(sweeps, temperature), _OPENING_RIDGE)
            if self.search.climbed - climbed > _FREEZING_SHARE * cells * sweeps:
                break
            temperature *= 1.4
        return temperature

    def run(self, budget: float) -> tuple[float, CInts]:
        """The least cost met, which is infinite if the model was never estimable, and its codes."""
        problem, search, temperature = self._problem, self.search, self._freezing_point()
        each = self._prices.sweep(problem, _FREEZING_SHARE)
        longest = _SWEEPS_A_CELL * problem.runs * problem.factors
        best, codes = math.inf, search.current()
        while True:
            left = max(budget - self.spent(), 0) / each
            # What is left is shared evenly among as many rounds as it holds.
            sweeps = max(_LEAST_SWEEPS, int(left / max(1, round(left / longest))))
            schedule = ramp(_HOT * temperature, _COLD * temperature, sweeps)
            search.anneal(np.zeros(0), _RIDGE)
            ridge = _RIDGE if search.cost < _SINGULAR else _OPENING_RIDGE
            before = self.spent()
            search.anneal(np.concatenate([schedule, np.zeros(2 + sweeps // 20)]), ridge)
            each = max(self.spent() - before, 1e-9) / sweeps if not self._stop[0] else each
            search.anneal(np.zeros(0), _RIDGE)
            if search.best_cost < min(best, _SINGULAR):
                best, codes = search.best_cost, search.best()
            if self.spent() + each * min(longest, sweeps) / 4 > budget:
                return best, codes


def least_variance(problem: Problem, effort: Effort) -> tuple[Integers, bool]:
    """Runs × factors, as places among each axis's levels; and whether the model is estimable."""
    cells, prices = problem.runs * problem.factors, _prices(problem)
    budget = effort.amount * min(_LEAST_SECONDS + _SECONDS_A_CELL * cells, _MOST_SECONDS)
    chains = min(_MOST_CHAINS, _CHAINS * max(1, int(math.sqrt(effort.amount))))
    least = 2 * _LEAST_SWEEPS * prices.sweep(problem, 2 * _FREEZING_SHARE)
    job = f"A search for {problem.width:,} terms in {problem.runs:,} runs"
    check_work(least, job, "Use fewer runs, fewer factors or a smaller model.")
    # A large search needs its sweeps more than it needs a second chain.
    budget = max(budget, effort.amount * min(4 * chains * least, 5 * _MOST_SECONDS))
    tables = _tables(problem)

    def chain(index: int, seed: int, stop: CInts) -> tuple[float, CInts]:
        return _Chain(problem, tables, seed, stop).run(budget / chains)

    found = run_chains(chain, Work("Lowering the variance", chains, max(budget, least)), effort)
    cost, codes = min(found, key=lambda result: result[0])
    return codes[:-1].T.astype(np.int64), cost < math.inf
