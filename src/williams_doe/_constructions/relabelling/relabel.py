"""Relabelling the levels of a user's own array."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from williams_doe._algebra.design import MatrixLike
from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._constructions.chains import Work, run_chains
from williams_doe._constructions.effort import Effort, check_effort
from williams_doe._constructions.relabelling.reflection import mirror_labels
from williams_doe._constructions.relabelling.side_effects import side_effects
from williams_doe._core import costs
from williams_doe._core.checks import read_only
from williams_doe._core.errors import LimitError
from williams_doe._core.extras import require
from williams_doe._core.limits import MAX_LEVELS, check_work
from williams_doe._core.notices import Notice
from williams_doe._core.parallel import Runner
from williams_doe._core.types import CInts, Floats, Levels
from williams_doe._core.wording import argument
from williams_doe._criteria.beta import compare_patterns, pattern
from williams_doe._files.arrays import array_runs
from williams_doe._files.door import as_runs
from williams_doe._runs.coding import Coded
from williams_doe._runs.declaring import declared, levelled
from williams_doe._runs.runs import DesignLike, Face, Runs, SheetFace, runs_of
from williams_ext.rearranging.relabel import Relabeller

_CHAINS = 8
_OPERATIONS = 2e9  # for the local search, and again for the complete one
_MOST_LEVELS_TO_EXHAUST = 8


@dataclass(frozen=True, eq=False)
class Relabelling(MatrixLike, Face):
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
    def _runs(self) -> Runs:
        """Labels count by their places, as they did before."""
        settings = self.matrix
        if settings.dtype == object and self._source[0] is not None:
            before = as_runs(self._source[0]).settings.T
            settings = np.column_stack([*map(_places, self.matrix.T, self.maps, before)])
        return replace(array_runs(settings), headings=tuple(self.names))

    @cached_property
    def side_effects(self) -> list[str]:
        return [str(notice) for notice in harms(self)]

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


def _places(cells: NDArray[Any], old_to_new: dict[Any, Any], before: Floats) -> list[float]:
    """`old_to_new` lists the labels in order, and `before` has the numbers that they stood for."""
    return [*map(dict(zip(old_to_new, np.unique(before).tolist(), strict=True)).__getitem__, cells)]


def harms(result: Relabelling) -> list[Notice]:
    design, levels = result._source
    if design is None or all(old == new for pairs in result.maps for old, new in pairs.items()):
        return []
    return side_effects(declared(as_runs(design), levels), runs_of(result).ranks)


def _sweep_operations(design: Coded) -> float:
    terms = math.comb(design.factors + 2, 3)
    return terms * (3.0 * design.runs * design.factors + float((design.levels**2).sum()))


class _Search:
    def __init__(self, design: Coded, effort: Effort, seconds: float) -> None:
        self.design, self.effort, self.seconds = design, effort, seconds
        self.basis = np.zeros((design.factors, 4, design.levels.max()))
        for rows, q in zip(self.basis, design.levels.tolist(), strict=True):
            rows[: q - 1, :q] = orthonormal_polynomials(q, min(4, q - 1))[1:]
        self.unchanged = np.tile(np.arange(self.basis.shape[2], dtype=np.intc), (design.factors, 1))

    def _kernel(self, labels: CInts, operations: float, stop: CInts) -> Relabeller:
        codes, levels = self.design
        return Relabeller(codes, levels, self.basis, labels, operations, stop)

    def locally(self) -> CInts:
        mirror, budget = mirror_labels(self.design), _OPERATIONS * self.effort.amount
        least = 4 * _sweep_operations(self.design)
        chains = _CHAINS if budget > _CHAINS * least else 1 if mirror is not None else 2
        rounds = int(self.effort.amount * 40 * self.design.factors) + 1

        def chain(index: int, seed: int, stop: CInts) -> tuple[CInts, list[float]]:
            mirrored = mirror is not None and index % 4 != 3
            start = mirror if mirrored and mirror is not None else self.unchanged
            kernel = self._kernel(start, max(budget / chains, least), stop)
            return kernel.improve(rounds, mirrored, seed)

        best, record = self.unchanged, [math.inf] * 4
        for labels, beta in run_chains(
            chain, Work("Relabelling", chains, self.seconds), self.effort
        ):
            if compare_patterns(beta, record, 1e-12) < 0:
                best, record = labels, beta
        return best

    def completely(self, labels: CInts) -> tuple[CInts, bool]:
        if self.design.levels.max() > _MOST_LEVELS_TO_EXHAUST:
            return labels, False
        budget = _OPERATIONS * self.effort.amount
        with Runner(1, self.seconds) as runner:
            return runner.call(lambda: self._kernel(labels, budget, runner.stop).exhaust())


def permute_levels(
    design: DesignLike,
    *,
    seed: int = 0,
    levels: Levels | None = None,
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
    work, runs = check_effort(seed, effort, workers, None), as_runs(design)
    start = levelled(runs, levels)
    if start.levels.max() > MAX_LEVELS:
        raise LimitError(f"Relabelling is limited to {MAX_LEVELS} levels in a column.")
    original = runs.settings if isinstance(design, SheetFace) else np.asarray(design)
    if original.dtype.kind not in "biufO":
        original = runs.settings
    values = []
    for column, (codes, count) in enumerate(zip(start.codes, start.levels.tolist(), strict=True)):
        used, first = np.unique(codes, return_index=True)
        if len(used) < count:
            raise ValueError(
                f"Column {runs.names[column]} uses {len(used)} of its {count} levels. Relabelling "
                f"only exchanges the values that occur: give {argument('levels')} as that count, "
                "or leave it out."
            )
        values.append(original[first, column])
    seconds = max(8 * _sweep_operations(start), 2 * _OPERATIONS) * costs.Relabel.OPERATION
    check_work(seconds, f"Relabelling {start.runs:,} runs × {start.factors}", "Use fewer columns.")
    before = pattern(start, 4, work.workers)
    labels, complete = None, True
    if any(before) and start.levels.max() > 2:  # two levels can only be reversed
        search = _Search(start, work, seconds)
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
    source = replace(runs, settings=runs.settings.copy()), levels
    return Relabelling(
        read_only(matrix), runs.names, before, after, complete or not any(after), maps, source
    )
