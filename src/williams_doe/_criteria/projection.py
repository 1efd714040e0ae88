"""The projection maximin criterion Mm_s of Joseph, Gul and Ba."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core import costs
from williams_doe._core.checks import seed_value, whole_number
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_SECONDS, check_work, count_text
from williams_doe._core.parallel import Runner, report_progress, worker_count
from williams_doe._core.repeatable import Stream
from williams_doe._core.types import Counts, Seed
from williams_doe._core.wording import Wording, argument
from williams_doe._criteria.distances import unit_columns
from williams_doe._criteria.worst_subsets import (
    SubsetSearch,
    Worst,
    bounding_seconds,
    listing_seconds,
    screening_seconds,
    subset_count,
)
from williams_doe._files.door import as_runs
from williams_doe._runs.runs import DesignLike

MAX_SUBSETS = 2**22  # that are screened, each with a sum of its own
MAX_BOUNDED_SUBSETS = 2**30
MAX_BOUNDED_FACTORS = 64  # a subset is one word of bits
_MOST_WORK = MAX_SECONDS / costs.Projections.PACE
_TRIAL_SECONDS = 2  # for all the bounds' passes, where their failure would mean a refusal
_SAMPLE = Wording("worst_projections(design, sample=1000, seed=0)", "--sample 1000")


class Projection(NamedTuple):
    """The worst projection found in one dimension. See `worst_projections`.

    Attributes
    ----------
    dimension : int
        The number of columns, s.
    value : float
        Mm_s.
    columns : tuple of int
        Counted from 0. Of projections that are equally bad, the first.
    upper_bound : bool
        True if only a sample was measured, so that Mm_s may be lower.

    Examples
    --------
    >>> import williams_doe as wd
    >>> wd.worst_projections(wd.construct(5, 3), 2)[0].columns
    (0, 1)
    """

    dimension: int
    value: float
    columns: tuple[int, ...]
    upper_bound: bool


def can_screen(runs: int, factors: int, sizes: list[int], seconds: float = _MOST_WORK) -> bool:
    few = subset_count(factors, sizes) <= MAX_SUBSETS
    return few and screening_seconds(runs, factors, sizes) <= seconds


def _too_many(runs: int, factors: int, sizes: list[int]) -> LimitError:
    subsets = subset_count(factors, sizes)
    allowed = min(MAX_SUBSETS, int(_MOST_WORK / runs**2 / costs.Projections.SCREENED_SUBSET))
    return LimitError(
        f"These dimensions have {count_text(subsets)} column subsets, too many to measure: the "
        f"limit at {runs:,} runs is about {allowed:,}. Ask for fewer dimensions, or take a seeded "
        f"sample, which gives an upper bound: {_SAMPLE}."
    )


def _can_bound(runs: int, factors: int, sizes: list[int]) -> bool:
    return (
        factors <= MAX_BOUNDED_FACTORS
        and subset_count(factors, sizes) <= MAX_BOUNDED_SUBSETS
        and sum(bounding_seconds(runs, factors, size) for size in sizes) <= _TRIAL_SECONDS
    )


def _worst(search: SubsetSearch, sizes: list[int]) -> dict[int, Worst]:
    """Bounds get a quarter of what screening a size would cost, and screening does the rest."""
    runs, factors = search.runs, search.factors
    found = search.tied(sizes)
    if not (sizes := [size for size in sizes if size not in found]):
        return found
    if factors > MAX_BOUNDED_FACTORS or screening_seconds(runs, factors, sizes) < 0.05:
        return found | search.screened(sizes)
    sizes.sort(key=lambda size: -math.comb(factors, size))
    budgets = {s: min(screening_seconds(runs, factors, [s]), MAX_SECONDS / 10) / 4 for s in sizes}
    tried = [size for size in sizes if budgets[size] > bounding_seconds(runs, factors, size)]
    rest = [size for size in sizes if size not in tried]
    if tried:
        sharing = copy.copy(
            search
        )  # most of one size's work cannot be split, so sizes run together
        sharing.workers = max(1, search.workers // len(tried))
        with Runner(search.workers, sum(budgets[size] for size in tried)) as runner:

            @runner.nested
            def bound(size: int) -> Worst | None:
                return sharing.bounded(size, budgets[size])

            for size, worst in zip(tried, runner.map(bound, tried, "Bounding Mm_s"), strict=True):
                found |= {size: worst} if worst else {}
                rest += [] if worst else [size]
                if not can_screen(runs, factors, rest):
                    break
    if not can_screen(runs, factors, rest):
        raise _too_many(runs, factors, rest)
    return found | (search.screened(sorted(rest)) if rest else {})


def _check_dimensions(dimensions: Any, factors: int) -> list[int]:
    if dimensions is None:
        return list(range(1, factors + 1))
    sizes = []
    for entry in dimensions if np.iterable(dimensions) else [dimensions]:
        sizes.append(whole_number(entry, f"Each of {argument('dimensions')}"))
        if sizes[-1] > factors:
            raise ValueError(
                f"{factors} factors have projections of dimension 1 to {factors} only. Change "
                f"{argument('dimensions')}."
            )
    return sizes


def worst_projections(
    design: DesignLike,
    dimensions: Counts | None = None,
    *,
    scale: bool = True,
    sample: int | None = None,
    seed: Seed = 0,
    workers: int | None = None,
) -> list[Projection]:
    """Compute Mm_s, with the columns of the projection that attains it.

    Parameters
    ----------
    design : Design, 2-D array-like or DataFrame
        One row for each run, in any coding and with any mix of level counts.
    dimensions : int or sequence of int, optional
        The numbers of columns, s. By default 1 to the number of factors.
    scale : bool
        First map each column's range to [0, 1], on its log scale if a run sheet plans one.
    sample : int, optional
        A dimension that has more projections than this is measured on this many random ones. Its
        result is then only an upper bound, and is marked as one.
    seed : int or Generator
        Of the sample.
    workers : int, optional
        Threads; None uses every core. The result does not depend on it.

    Returns
    -------
    list of Projection
        One for each dimension.

    References
    ----------
    Wang and Xu, arXiv:1812.05202, Section 4, where the measure is credited to Joseph, Gul and Ba
    (2015).

    Examples
    --------
    >>> import williams_doe as wd
    >>> wd.worst_projections([[0, 0, 0], [1, 2, 0], [2, 1, 1]], [1])
    [Projection(dimension=1, value=0.0, columns=(2,), upper_bound=False)]
    """
    workers, seed = worker_count(workers), seed_value(seed)
    columns, length = unit_columns(as_runs(design), scale)
    factors, runs = columns.shape
    wanted = _check_dimensions(dimensions, factors)
    counts, count = {}, 1
    for size in range(1, max(wanted, default=0) + 1):
        counts[size] = count = count * (factors - size + 1) // size
    draws = math.inf if sample is None else whole_number(sample, "sample")
    complete = sorted({size for size in wanted if counts[size] <= draws})
    sampled = sorted(set(wanted) - set(complete))
    if not (can_screen(runs, factors, complete) or _can_bound(runs, factors, complete)):
        raise _too_many(runs, factors, complete)
    each = sum(
        listing_seconds(runs, size, size) + costs.Projections.SAMPLED_SUBSET for size in sampled
    )
    check_work(each * min(sample or 0, 10**30), "This sample", "Take a smaller one.")
    search = SubsetSearch(columns, workers)
    found = _worst(search, complete)
    for done, size in enumerate(sampled):
        generator = Stream(seed, size)
        found[size] = search.worst_of(
            tuple(sorted(generator.shuffled(np.arange(factors))[:size].tolist()))
            for _ in range(sample or 0)
        )
        report_progress("Sampled Mm_s", (done + 1) / len(sampled))
    return [
        Projection(size, float(found[size][0] * length), found[size][1], size in sampled)
        for size in wanted
    ]


def projection_maximin(
    design: DesignLike,
    dimensions: Counts | None = None,
    *,
    scale: bool = True,
    workers: int | None = None,
) -> list[float]:
    """Compute Mm_s: how far apart the runs stay in the worst projection onto s columns.

    Parameters
    ----------
    design : Design, 2-D array-like or DataFrame
        One row for each run, in any coding and with any mix of level counts.
    dimensions : int or sequence of int, optional
        The numbers of columns, s. By default 1 to the number of factors.
    scale : bool
        First map each column's range to [0, 1], on its log scale if a run sheet plans one.
    workers : int, optional
        Threads; None uses every core. The result does not depend on it.

    Returns
    -------
    list of float
        One for each dimension. Larger is better, and 0 means that two runs coincide in some
        projection, to within 10⁻¹⁸ of the widest range.

    See Also
    --------
    worst_projections : The same with the columns, or from a sample of the projections.

    References
    ----------
    Wang and Xu, arXiv:1812.05202, Section 4, where the measure is credited to Joseph, Gul and Ba
    (2015).

    Examples
    --------
    >>> import williams_doe as wd
    >>> [round(value, 3) for value in wd.projection_maximin([[0, 0], [0, 1], [1, 0], [1, 1]])]
    [0.0, 1.075]
    """
    return [p.value for p in worst_projections(design, dimensions, scale=scale, workers=workers)]
