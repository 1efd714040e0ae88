"""Relabelling the levels of a user's own array."""

import copy
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from williams_doe._algebra.design import MatrixLike
from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._constructions.effort import Effort, chain_seed, check_effort
from williams_doe._constructions.relabelling.reflection import mirror_labels
from williams_doe._constructions.relabelling.side_effects import side_effects
from williams_doe._core import costs
from williams_doe._core.checks import read_only
from williams_doe._core.errors import LimitError
from williams_doe._core.extras import require
from williams_doe._core.limits import MAX_LEVELS, check_work
from williams_doe._core.parallel import Runner
from williams_doe._core.types import CInts
from williams_doe._core.wording import argument
from williams_doe._criteria.arrays import as_table
from williams_doe._criteria.beta import compare_patterns, pattern
from williams_doe._criteria.coding import Coded, coded
from williams_ext.rearranging.relabel import Relabeller

_CHAINS = 8
_OPERATIONS = 2e9  # for the local search, and again for the complete one
_MOST_LEVELS_TO_EXHAUST = 8


@dataclass(frozen=True, eq=False)
class Relabelling(MatrixLike):
    """The result of `permute_levels`. NumPy takes it as the relabelled array.

    Attributes
    ----------
    matrix : ndarray, runs × factors
        The same runs in the same order and the same coding, relabelled.
    shape : tuple of int
        The runs and the factors.
    names : tuple of str
        Of the columns.
    before, after : list of float
        β₁ to β₄.
    complete : bool
        True if every relabelling was covered, so that none is better.
    maps : list of dict
        For each column, the new value of each old one.
    side_effects : list of str
        A sentence for each harm that β does not show: runs outside the design's region, or a much
        less precise second-order model.

    Examples
    --------
    >>> import williams_doe as wd
    >>> result = wd.permute_levels([[a, b, (a + b) % 3] for a in range(3) for b in range(3)])
    >>> result.before[2] > result.after[2], result.side_effects
    (True, [])
    """

    matrix: NDArray[Any] = field(repr=False)
    names: tuple[str, ...]
    before: list[float]
    after: list[float]
    complete: bool
    maps: list[dict[Any, Any]] = field(repr=False)
    _source: tuple[Any, Any] = field(default=(None, None), repr=False)  # the design, and `levels`

    @cached_property
    def side_effects(self) -> list[str]:
        design, levels = self._source
        return [] if design is None else side_effects(design, self.maps, self.matrix, levels)

    def to_frame(self) -> Any:
        """Give the relabelled array as a DataFrame. It needs the extra ``pandas``.

        Returns
        -------
        DataFrame
            With the design's column names.

        Examples
        --------
        >>> import williams_doe as wd
        >>> list(wd.permute_levels(wd.construct(3, 3)).to_frame())
        ['x1', 'x2', 'x3']
        """
        return require("pandas", "to_frame").DataFrame(self.matrix.copy(), columns=self.names)


def _sweep_operations(design: Coded) -> float:
    terms = math.comb(design.factors + 2, 3)
    return terms * (3.0 * design.runs * design.factors + float((design.levels**2).sum()))


class _Search:
    def __init__(self, design: Coded, effort: Effort, runner: Runner) -> None:
        self.design, self.effort, self.runner = design, effort, runner
        self.basis = np.zeros((design.factors, 4, design.levels.max()))
        for rows, q in zip(self.basis, design.levels.tolist(), strict=True):
            rows[: q - 1, :q] = orthonormal_polynomials(q, min(4, q - 1))[1:]
        self.unchanged = np.tile(np.arange(self.basis.shape[2], dtype=np.intc), (design.factors, 1))

    def _kernel(self, labels: CInts, operations: float) -> Relabeller:
        codes, levels, _ = self.design
        return Relabeller(codes, levels, self.basis, labels, operations, self.runner.stop)

    def locally(self) -> CInts:
        mirror, budget = mirror_labels(self.design), _OPERATIONS * self.effort.amount
        least = 4 * _sweep_operations(self.design)
        chains = _CHAINS if budget > _CHAINS * least else 1 if mirror is not None else 2
        rounds = int(self.effort.amount * 40 * self.design.factors) + 1

        def run_chain(chain: int) -> tuple[CInts, list[float]]:
            mirrored = mirror is not None and chain % 4 != 3
            start = mirror if mirrored and mirror is not None else self.unchanged
            kernel = self._kernel(start, max(budget / chains, least))
            return kernel.improve(rounds, mirrored, chain_seed(self.effort.seed, chain))

        best, record = self.unchanged, [math.inf] * 4
        for labels, beta in self.runner.map(run_chain, range(chains), "Relabelling"):
            if compare_patterns(beta, record, 1e-12) < 0:
                best, record = labels, beta
        return best

    def completely(self, labels: CInts) -> tuple[CInts, bool]:
        if self.design.levels.max() > _MOST_LEVELS_TO_EXHAUST:
            return labels, False
        budget = _OPERATIONS * self.effort.amount
        return self.runner.call(lambda: self._kernel(labels, budget).exhaust())


def permute_levels(
    design: Any,
    *,
    seed: int = 0,
    levels: Any = None,
    effort: float = 1.0,
    workers: int | None = None,
) -> Relabelling:
    """Relabel each column's levels, to minimise β₁, β₂, β₃ and β₄ in turn.

    The search is complete where it can be, and otherwise local. The result's β pattern is never
    worse, and its strength and GWLP are unchanged. It can be worse in other ways: see its
    ``side_effects``.

    Parameters
    ----------
    design : Design, 2-D array-like or DataFrame
        One row for each run, in any coding and with any mix of level counts.
    seed : int
        Of the search. The same seed gives the same result.
    levels : int or sequence, optional
        A level count for all columns, or for each a count or a list of its values in order. Needed
        only where values are unevenly spaced, or some level is in no run.
    effort : float
        Multiplies the work of the search.
    workers : int, optional
        Threads; None uses every core. The result does not depend on it.

    Returns
    -------
    Relabelling
        The new array, in the design's own coding, with its β values before and after.

    Examples
    --------
    >>> import williams_doe as wd
    >>> result = wd.permute_levels([[a, b, (a + b) % 5] for a in range(5) for b in range(5)])
    >>> [round(beta, 4) for beta in result.after], result.complete
    ([0.0, 0.0, 0.0, 0.0006], True)
    """
    work, start = check_effort(seed, effort, workers, None), coded(design, levels)
    if start.levels.max() > MAX_LEVELS:
        raise LimitError(f"Relabelling is limited to {MAX_LEVELS} levels in a column.")
    original = np.asarray(design)
    if original.dtype.kind not in "biufO":
        original = as_table(design).values
    values = []
    for column, (codes, count) in enumerate(zip(start.codes, start.levels.tolist(), strict=True)):
        used, first = np.unique(codes, return_index=True)
        if len(used) < count:
            raise ValueError(
                f"Column {start.names[column]} uses {len(used)} of its {count} levels. Relabelling "
                f"only exchanges the values that occur: give {argument('levels')} as that count, "
                "or leave it out."
            )
        values.append(original[first, column])
    seconds = max(8 * _sweep_operations(start), 2 * _OPERATIONS) * costs.Relabel.OPERATION
    check_work(seconds, f"Relabelling {start.runs:,} runs × {start.factors}", "Use fewer columns.")
    before = pattern(start, 4, work.workers)
    labels, complete = None, True
    if any(before) and start.levels.max() > 2:  # two levels can only be reversed
        with Runner(work.workers, seconds) as runner:
            search = _Search(start, work, runner)
            labels, complete = search.completely(search.locally())
    after, renamed = before, values
    if labels is not None:
        codes = np.take_along_axis(labels, start.codes, axis=1)
        beta = pattern(start._replace(codes=codes), 4, work.workers)
        if compare_patterns(beta, before) < 0:
            after = beta
            renamed = [old[row[: len(old)]] for old, row in zip(values, labels, strict=True)]
    matrix = np.column_stack([new[codes] for new, codes in zip(renamed, start.codes, strict=True)])
    maps = [
        dict(zip(a.tolist(), b.tolist(), strict=True)) for a, b in zip(values, renamed, strict=True)
    ]
    # A copy, since the caller may change a plain array before `side_effects` is asked for.
    source = design if isinstance(design, MatrixLike) else copy.deepcopy(design), levels
    return Relabelling(
        read_only(matrix), start.names, before, after, complete or not any(after), maps, source
    )
