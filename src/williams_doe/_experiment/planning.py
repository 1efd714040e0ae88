"""From factors to a run sheet: the design, its real values, its blocks and its run order."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from williams_doe._algebra.design import Design, free_design
from williams_doe._algebra.sizes import FREE, check_level_counts, is_regular_size, least_basic
from williams_doe._constructions.construct import construct, settle_model
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.for_model.designs import design_for_model
from williams_doe._constructions.free.run_sizes import check_free
from williams_doe._constructions.regular.spare import spare_columns
from williams_doe._core.checks import listing, whole_number
from williams_doe._core.errors import LimitError, warn
from williams_doe._core.limits import MAX_CELLS, check_size
from williams_doe._core.types import Floats, Integers
from williams_doe._core.wording import argument
from williams_doe._criteria.axes import Axis
from williams_doe._criteria.coding import Coded, is_even
from williams_doe._criteria.points import Points, design_points, points_at
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._experiment.blocks import Blocking, aliases_of, choose_blocks, deal_blocks
from williams_doe._experiment.factor_tables import as_factors
from williams_doe._experiment.factors import Factor, check_distinct, check_label, planned, values_at
from williams_doe._experiment.run_order import fresh_seed, run_order
from williams_doe._experiment.sheet import RunSheet
from williams_doe._files.grid import heading_key
from williams_doe._files.names import SHEET_MARK
from williams_doe._files.numerals import split_unit
from williams_doe._files.plan import MOST_RUNS_KEPT, Plan

DEFAULT_LEVELS = 5


def _level_counts(factors: list[Factor], levels: Any) -> tuple[int, ...]:
    """A factor's own count comes first. The rest take `levels`, or else the number of values."""
    own = [len(f.values) if f.values is not None else f.levels for f in factors]
    # A count that was given, and that no factor would take, is a mistake to report.
    binding = np.iterable(levels) or (levels is not None and all(own) and levels not in own)
    if levels is None:
        listed = {len(f.values) for f in factors if f.values is not None and not f.nominal}
        plain = len(listed) == 1 and all(factor.levels is None for factor in factors)
        levels = listed.pop() if plain else DEFAULT_LEVELS
        if levels == 2 and (ranged := [f.name for f in factors if f.values is None]):
            warn(
                f"Like the factors with values, {listing(ranged)} got two levels, which cannot "
                f"show curvature. Give {argument('levels')}, such as 5, or 2 to confirm it."
            )
    given = check_level_counts(levels, len(factors))
    if binding:
        return given
    return tuple(count or common for count, common in zip(own, given, strict=True))


def _warn_of_amounts_as_text(factors: list[Factor]) -> None:
    for factor in factors:
        if (
            factor.is_text
            and not factor.nominal
            and all(map(split_unit, map(str, factor.values or ())))
        ):
            warn(
                f"The values of {factor.name} are text, so they count as equally spaced labels. "
                "For amounts, give plain numbers and a unit."
            )


def _default_design(
    factors: list[Factor],
    levels: Any,
    runs: int | None,
    family: str | None,
    model: Any,
    balanced: bool,
    blocks: int,
) -> tuple[Design, Any, Integers | None]:
    """With the model that it was made for, if any, and then its blocks."""
    counts, runs = _level_counts(factors, levels), runs and whole_number(runs, "runs")
    check_free([max(counts)], max(counts))
    # The values are made now, to fail before the search.
    plans = [planned(f, f.level_values(q), None) for f, q in zip(factors, counts, strict=True)]
    axes = [plan.axis() for plan in plans]
    if (model := settle_model(axes, model, runs, family, balanced, blocks)) is not None:
        matrix, block_of = design_for_model(axes, model, runs, balanced, blocks, Effort())
        falling = [not plan.texts and plan.levels[0] > plan.levels[-1] for plan in plans]
        matrix = np.where(falling, np.array(counts) - 1 - matrix, matrix)
        return free_design(matrix, counts), model, block_of
    if runs is None and blocks > 1 and family != FREE and is_regular_size(counts, None):
        q, n = counts[0], len(counts)
        runs = q ** min(max(least_basic(q, n, None), least_basic(q, n + 1, "regular")), n)
    return construct(counts, runs=runs, family=family), None, None


def _blocking(design: Any, used: Coded, extra: Iterable[Integers], blocks: int) -> Blocking:
    if not isinstance(design, Design) or design.generators is None:
        return choose_blocks(used, extra, blocks) or deal_blocks(used, blocks)
    if blocks > design.level_counts[0]:
        raise ValueError(
            f"A spare column of {design.levels} levels gives at most that many blocks. The free "
            f"family takes any number: use {argument('family', 'free')}."
        )
    extra = itertools.chain(extra, spare_columns(design, mirrored=False))
    blocking = choose_blocks(used, extra, blocks)
    if blocking is None:
        raise ValueError(
            f"The design has no spare column that gives {blocks} blocks orthogonal to the factors. "
            f"Use more runs or fewer factors, or {argument('family', 'free')}, which needs none."
        )
    return blocking


def _factor_points(design: Any, factors: list[Factor]) -> tuple[Points, Integers]:
    """The design's columns for the factors, by name if it has them all, and its spare columns."""
    points = design_points(design)
    if len(points.axes) < len(factors):
        raise ValueError(
            f"The design has {len(points.axes)} columns for {len(factors)} factors. Widen it."
        )
    names, wanted = (
        [heading_key(a.name) for a in points.axes],
        [heading_key(f.name) for f in factors],
    )
    named = hasattr(design, "columns") or hasattr(design, "names")
    by_name = named and len(set(wanted)) == len(wanted) and set(wanted) <= set(names)
    used = [names.index(name) for name in wanted] if by_name else list(range(len(factors)))
    pairs = zip(used, factors, strict=True)
    if ordered := [f.name for j, f in pairs if points.axes[j].nominal and not f.nominal]:
        warn(
            f"The design's column for {listing(ordered)} is nominal, but the sheet goes by the "
            "factors, and takes the levels as ordered. If they are not, mark the factor nominal."
        )
    chosen = Points(
        [points.axes[j] for j in used], points.codes[used], [points.seen[j] for j in used],
        points.block_of,
    )  # fmt: skip
    return chosen, np.delete(points.codes, used, axis=0).astype(np.int64)


def _level_values(
    factor: Factor, axis: Axis, seen: Floats, digits: int, centred: bool
) -> tuple[list[Any], Any]:
    """The factor's value for each of the design's, and its centre if one is wanted."""
    positions = axis.positions(seen)
    if factor.values is not None or is_even(positions):
        return factor.level_values(len(seen), digits), factor.centre(
            len(seen), digits
        ) if centred else None
    shares = (positions - positions[0]) / (positions[-1] - positions[0])
    centre = values_at(factor, [0, 0.5, 1], digits)[1] if centred else None
    return values_at(factor, shares.tolist(), digits), centre


def run_sheet(
    factors: Any,
    levels: int | Sequence[int] | None = None,
    runs: int | None = None,
    *,
    family: str | None = None,
    model: Any = None,
    balanced: bool = True,
    design: Any = None,
    seed: int | None = None,
    randomize: bool = True,
    replicates: int = 1,
    centre_points: int = 0,
    blocks: int = 1,
    responses: Any = "response",
    digits: int = 6,
) -> RunSheet:
    """Make the runs of an experiment, in real units and in random order.

    Parameters
    ----------
    factors : list of Factor, dict, DataFrame or path
        A dict maps each name to (low, high), (low, high, "log"), three or more values, or the
        arguments of `Factor`. A table has the columns name, low and high, and may have unit, scale,
        values, levels and kind.
    levels : int or sequence of int, optional
        For the factors that have no levels or values of their own. By default 5, or the number of
        values that the other factors all have, if none of them gives `levels`.
    runs : int, optional
        Before replicates and centre points. The default is that of `construct`.
    family : str, optional
        As in `construct`.
    model : {"full", "pure-quadratic", "linear"} or list of str, optional
        Choose the runs for this model, with terms such as "dose^2". The search allows for the
        blocks, for uneven values, and for nominal factors.
    balanced : bool
        With a `model`, False gives up equally frequent levels for precision.
    design : Design, 2-D array-like or DataFrame, optional
        Use this, in place of `construct`'s. Columns past the factors may serve for blocks.
    seed : int, optional
        Of the run order. By default a fresh one, which the result reports.
    randomize : bool
        False keeps the runs in standard order.
    replicates : int
        How many times each run is made, within its block.
    centre_points : int
        How many are added to each block.
    blocks : int
        How many. Their sizes are as equal as the design allows.
    responses : str or sequence of str
        The names of the empty columns.
    digits : int
        For values that have no short form, such as thirds.

    Returns
    -------
    RunSheet
        A warning comes with it if the model, by default the full one, will not be estimable.

    Examples
    --------
    >>> import williams_doe as wd
    >>> factors = {"heat": (20, 80), "dose": (1, 100, "log")}
    >>> sheet = wd.run_sheet(factors, levels=3, randomize=False)
    >>> sheet.columns, sheet.rows[1]
    (('run_order', 'std_order', 'heat', 'dose', 'response'), (2, 2, 20.0, 100.0, None))
    """
    factors = as_factors(factors)
    _warn_of_amounts_as_text(factors)
    replicates, blocks = whole_number(replicates, "replicates"), whole_number(blocks, "blocks")
    centre_points = whole_number(centre_points, "centre_points", 0)
    digits = min(whole_number(digits, "digits"), 17)
    seed = fresh_seed(seed)
    outputs = [
        check_label(r, "response")
        for r in ([responses] if isinstance(responses, str) else responses)
    ]
    check_distinct([*(factor.name for factor in factors), *SHEET_MARK, "block", *outputs])
    check_distinct([factor.label for factor in factors] + outputs)
    searched_blocks = None
    if design is None:
        design, model, searched_blocks = _default_design(
            factors, levels, runs, family, model, balanced, blocks
        )
    elif any(given is not None for given in (levels, runs, family)) or not balanced:
        them = listing([argument(name) for name in ("levels", "runs", "family")])
        raise ValueError(f"A design has its own size. Give either {argument('design')} or {them}.")
    points, spares = _factor_points(design, factors)
    if searched_blocks is not None:
        points = points._replace(block_of=searched_blocks)
    length = points.runs * replicates + centre_points * max(blocks, points.blocks)
    check_size(length, len(factors))
    if length * (len(factors) + len(outputs)) > MAX_CELLS:
        raise LimitError(
            f"{length:,} rows of {len(factors) + len(outputs):,} factors and responses are past "
            f"the limit of {MAX_CELLS:,} cells. Use fewer responses or replicates."
        )
    counts = np.array([len(seen) for seen in points.seen], np.intc)
    used = Coded(points.codes, counts, tuple(factor.name for factor in factors))
    if points.blocks > 1:
        if blocks not in (1, points.blocks):
            raise ValueError(
                f"The design has its own {points.blocks} blocks. Leave {argument('blocks')} out."
            )
        blocks, blocking = points.blocks, Blocking(points.block_of, {})
    elif blocks > 1:
        blocking = _blocking(design, used, spares, blocks)
    else:
        blocking = Blocking(points.block_of, {})

    centres = np.repeat(np.arange(blocks), centre_points)
    block_of = np.concatenate([np.tile(blocking.block_of, replicates), centres])
    order = run_order(block_of, seed if randomize else None)
    leading = [*SHEET_MARK, "block"][: 3 if blocks > 1 else 2]
    columns = [np.arange(1, len(order) + 1).tolist(), (order + 1).tolist()]
    columns += [(block_of[order] + 1).tolist()] * (blocks > 1)
    plans, settings = [], []
    for factor, axis, seen, codes in zip(
        factors, points.axes, points.seen, points.codes, strict=True
    ):
        values, centre = _level_values(factor, axis, seen, digits, centre_points > 0)
        places = np.concatenate([np.tile(codes, replicates), np.full(len(centres), len(values))])
        cells = np.array([*values, centre], object)
        columns.append(cells[places[order]].tolist())
        plans.append(planned(factor, values, centre))
        numbers = [*range(len(values)), len(values) // 2] if factor.is_text else cells
        settings.append(np.array(numbers, float)[places])
    rows = [(*row, *[None] * len(outputs)) for row in zip(*columns, strict=True)]
    header = (*leading, *(factor.label for factor in factors), *outputs)
    runs_made = np.column_stack(settings)
    plan = Plan(
        tuple(plans), tuple(outputs), blocks, seed if randomize else None,
        runs_made[:MOST_RUNS_KEPT].tolist(),
    )  # fmt: skip
    made = points_at([factor.axis() for factor in plans], runs_made, block_of)
    verdict = quick_verdict(made, "full" if model is None else model)
    if verdict.estimable is False:
        warn(
            f"{verdict} Fit a smaller one, or make the sheet with {argument('model', 'full')} and "
            f"no {argument('design')}."
        )
    labelled = blocks > 1 and any(axis.nominal for axis in made.axes)
    aliases = aliases_of(made) if points.blocks > 1 or labelled else blocking.aliases
    return RunSheet(header, rows, tuple(factors), design, plan.seed, aliases, plan, model)
