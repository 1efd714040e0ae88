"""New designs and follow-up runs for a model: their sizes, their checks, and their search."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from williams_doe._constructions.effort import Effort
from williams_doe._constructions.for_model.search import Problem, least_variance
from williams_doe._constructions.free.known import has_known_design, known_designs
from williams_doe._constructions.free.run_sizes import check_free
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_FREE_FACTORS, MAX_FREE_RUNS, MAX_SEARCHED_TERMS
from williams_doe._core.types import Integers
from williams_doe._criteria.axes import Axis
from williams_doe._criteria.model import MODELS, Model, block_contrasts, full_model_count, terms_of
from williams_doe._criteria.points import Points
from williams_doe._criteria.second_order import SecondOrder

_SPARE_RUNS = 4  # degrees of freedom for error, where the size is ours to choose
_CLEARLY_LOWER = 1 - 1e-7
_MOST_EARLIER_CELLS = 2e9  # runs × terms², to sum their information


def _searchable(axes: Sequence[Axis], model: Any) -> Model:
    count = full_model_count(axes) if isinstance(model, str) and model == "full" else 0
    if count <= MAX_SEARCHED_TERMS and len(axes) <= MAX_FREE_FACTORS:
        built = Model(axes, terms_of(axes, model))
        if len(built) == 1:
            raise ValueError(f"The model has no terms. Name some, such as {axes[0].name}.")
        if len(built) <= MAX_SEARCHED_TERMS:
            return built
    raise LimitError(
        f"A search for a model is limited to {MAX_SEARCHED_TERMS} terms and {MAX_FREE_FACTORS} "
        "factors. Use fewer factors, or a smaller model such as pure-quadratic."
    )


def good_runs(terms: int, level_counts: Sequence[int], balanced: bool = True) -> int:
    """A few runs more than terms; and one or two again, if that evens out the levels."""
    least = max(terms + max(_SPARE_RUNS, terms // 10), *level_counts)
    if terms + 2 <= (combinations := math.prod(level_counts)) < least:
        return combinations
    even = least + -least % math.lcm(*level_counts)
    return even if balanced and even <= least + 2 else least


def runs_for_full_model(axes: Sequence[Axis], blocks: int = 1) -> int | None:
    """The size to advise; None past the limits."""
    terms = full_model_count(axes)
    runs = good_runs(terms + blocks - 1, [axis.levels for axis in axes])
    return runs if terms <= MAX_SEARCHED_TERMS and runs <= MAX_FREE_RUNS else None


def model_for_categories(axes: Sequence[Axis], runs: int | None, blocks: int = 1) -> str | None:
    """β₄ rests on the order of levels, so three or more labels call for a model: the largest."""
    if not any(axis.nominal and axis.levels > 2 for axis in axes):
        return None
    for model in MODELS[:-1]:
        count = (
            full_model_count(axes) if model == "full" else len(Model(axes, terms_of(axes, model)))
        )
        if count <= MAX_SEARCHED_TERMS and (runs is None or count + blocks - 1 <= runs):
            return model
    return MODELS[-1]


def _points(axes: Sequence[Axis], matrix: Integers, block_of: Integers) -> Points:
    return Points(list(axes), matrix.T.astype(np.intc), [axis.values for axis in axes], block_of)


def design_for_model(
    axes: Sequence[Axis], model: Any, runs: int | None, balanced: bool, blocks: int, effort: Effort
) -> tuple[Integers, Integers]:
    """The runs, as places among each axis's values, in standard order; and their blocks."""
    built, counts = _searchable(axes, model), [len(axis.values) for axis in axes]
    least = len(built) + blocks - 1
    runs = good_runs(least, counts, balanced) if runs is None else runs
    if runs < least:
        raise ValueError(
            f"The model has {len(built)} terms{f', and there are {blocks} blocks' * (blocks > 1)}, "
            f"so it needs at least {least} runs, not {runs}. {good_runs(least, counts, balanced)} "
            "would leave some for the error."
        )
    shape = check_free(counts if balanced else [min(count, runs) for count in counts], runs)
    block_of = np.arange(runs) % blocks
    problem = Problem(built, balanced, np.zeros((0, least)), block_of)
    matrix, _ = least_variance(problem, effort)
    variance = SecondOrder(_points(axes, matrix, block_of), model).mean_variance
    # An orthogonal array is hard to find by search, and is best for a small model.
    small = len(built) <= 1 + 2 * len(axes) and blocks == 1 and shape.level_counts == tuple(counts)
    for known in known_designs(shape, effort) if small and has_known_design(shape) else ():
        other = SecondOrder(_points(axes, known, block_of), model).mean_variance
        if other < variance * _CLEARLY_LOWER:
            matrix, variance = known, other
    if variance == math.inf:
        raise ValueError(
            f"No design of {runs} runs was found in which the model is estimable. Use "
            f"{good_runs(runs, counts)} runs"
            + ", or give up balance." * balanced
            + "." * (not balanced)
        )
    order = np.lexsort([*matrix.T[::-1], block_of])
    return matrix[order], block_of[order]


def follow_up(
    points: Points, model: Any, runs: int | None, new_block: bool, balanced: bool, effort: Effort
) -> Integers:
    """New runs, as places among each axis's values, in standard order."""
    built, blocks = _searchable(points.axes, model), points.blocks + new_block
    if (
        points.runs * (len(built) + blocks) ** 2 > _MOST_EARLIER_CELLS
        or blocks > MAX_SEARCHED_TERMS
    ):
        raise LimitError(f"{points.runs:,} runs are too many to add to with a model of this size.")
    needed = len(built) - SecondOrder(points, model).rank + new_block
    runs = needed + _SPARE_RUNS if runs is None else runs
    if runs < (least := max(needed, 1 + new_block)):
        raise ValueError(
            f"The model needs at least {least} more run{'s' * (least > 1)}, not {runs}"
            + ", as their new block takes one." * new_block
            + "." * (not new_block)
        )
    check_free([2] * len(points.axes), max(runs, 2))
    earlier = np.hstack([built.matrix(points.coded()), block_contrasts(points.block_of, blocks)])
    problem = Problem(built, balanced, earlier, np.full(runs, blocks - 1))
    matrix, estimable = least_variance(problem, effort)
    if not estimable:
        raise ValueError(
            f"No {runs} runs were found that make the model estimable. Use {runs + _SPARE_RUNS}, "
            "or a smaller model."
        )
    return matrix[np.lexsort(matrix.T[::-1])]
