"""Every measure of a design that fits a time budget, and a list of those that do not."""

import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from williams_doe._constructions.for_model.designs import runs_for_full_model
from williams_doe._core import costs
from williams_doe._core.checks import listing, seed_value
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_SECONDS
from williams_doe._core.notices import warn
from williams_doe._core.parallel import interruptibly, worker_count
from williams_doe._core.types import (
    Columns,
    Constraints,
    Counts,
    Levels,
    Orders,
    PathLike,
    PlanFile,
    Seed,
    Table,
)
from williams_doe._criteria import distances
from williams_doe._criteria.beta import check_order, pattern, quick_pattern
from williams_doe._criteria.projection import (
    Projection,
    can_screen,
    worst_projections,
)
from williams_doe._criteria.qualitative import gwlp_seconds, strength_by, wordlength_pattern
from williams_doe._criteria.symmetry import mirror_order
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._evaluation.abilities import abilities
from williams_doe._evaluation.evaluation import Evaluation
from williams_doe._evaluation.size_advice import aliasing_advice
from williams_doe._files.door import as_runs
from williams_doe._files.stated import Stated
from williams_doe._runs.declaring import declared, levelled
from williams_doe._runs.runs import DesignLike, Runs

_QUICK_SECONDS = 1.0  # for each measure


def quick_projections(
    design: Runs, seconds: float, workers: int | None = None
) -> tuple[list[Projection], list[int]]:
    """Mm_s in the dimensions with fewest projections, and the dimensions that were left out."""
    runs, factors = design.settings.shape
    ends = [size for size in range(1, factors + 1) if min(size, factors - size) < 12]
    sizes: list[int] = []
    for size in sorted(ends, key=lambda size: math.comb(factors, size)):
        sizes += [size] if can_screen(runs, factors, [*sizes, size], seconds) else []
    found = worst_projections(design, sorted(sizes), workers=workers) if sizes else []
    return found, [size for size in range(1, factors + 1) if size not in sizes]


def _spans(numbers: list[int]) -> str:
    starts = [n for n in numbers if n - 1 not in numbers]
    ends = [n for n in numbers if n + 1 not in numbers]
    return ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))


def _discrepancy(design: Runs, seconds: float) -> float:
    from scipy.stats import qmc

    return float(interruptibly(partial(qmc.discrepancy, distances.cell_midpoints(design)), seconds))


def evaluate(
    design: DesignLike | Table | PathLike,
    *,
    levels: Levels | None = None,
    max_order: int | None = None,
    exact: bool = False,
    dimensions: Counts | None = None,
    sample: int | None = None,
    seed: Seed = 0,
    full: bool = False,
    name: str | None = None,
    workers: int | None = None,
    columns: Columns | None = None,
    orders: Orders | None = None,
    nominal: Columns | None = None,
    plan: PlanFile | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    constraints: Constraints | None = None,
    plots: str | int | None = None,
) -> Evaluation:
    """Take every measure of a design, as ``williams-doe evaluate`` does.

    Each measure is given about a second, and β five. Those that would take longer are left out, and
    named in the result.

    Parameters
    ----------
    design : Design, 2-D array-like, DataFrame, RunSheet or path
        One row for each run, in any coding. A table with headings is read as its file would be, so
        run numbers, blocks and responses are no factors. Where a run sheet plans a log scale,
        distances are measured on it.
    levels : int or sequence, optional
        A level count for all columns, or for each a count or a list of its values in order. Needed
        only where values are unevenly spaced, or some level is in no run.
    max_order : int, optional
        The length of the β pattern and the GWLP; by default 4. If it is given, β is never left out.
    exact : bool
        Give the β values as fractions too.
    dimensions : int or sequence of int, optional
        Those of Mm_s. By default, the ones that are quick.
    sample : int, optional
        Bound Mm_s from this many random projections, as in `worst_projections`.
    seed : int or Generator
        Of that sample.
    full : bool
        Give each measure up to ten minutes.
    name : str, optional
        The heading of the table. By default the path, or "design".
    workers : int, optional
        Threads; None uses every core. The result does not depend on it.
    columns, orders, nominal, plan : optional
        For a file, or a table with headings, as in `read_design`.
    encoding, decimal, sheet : str, optional
        For a file, as in `read_design`.
    constraints : str, table, path, or a list of those, optional
        As in `run_sheet`. The mean variance is taken over the points that they and the plan allow.
    plots : str, optional
        The column that holds the whole plots, if the plan does not name it.

    Returns
    -------
    Evaluation
        Print it for the table. Its ``to_dict()`` is the command's JSON.

    Examples
    --------
    >>> import williams_doe as wd
    >>> result = wd.evaluate(wd.construct(5, 6))
    >>> [round(beta, 9) for beta in result.beta], result.mirror_symmetric
    ([0.0, 0.0, 0.0, 8.25], True)
    >>> result.second_order["estimable"], result.second_order["model_runs"]
    (False, 32)
    """
    workers, seed = worker_count(workers), seed_value(seed)
    own_name = os.fspath(design) if isinstance(design, (str, os.PathLike)) else "design"
    stated = Stated(columns, orders, nominal, plan, encoding, decimal, sheet)
    design = as_runs(design, stated._replace(constraints=constraints, plots=plots))
    if (
        design.region
        and (
            outside := np.flatnonzero(~design.region.allows(design.axes, design.settings, 0.025))
            + 1
        ).size
    ):
        warn(
            "outside-region",
            f"{len(outside)} of the {len(design)} runs break the constraints: "
            f"{listing(outside.tolist(), 12)}, counted from the top.",
        )
    coded, (runs, factors) = levelled(design, levels), design.settings.shape
    budget, skipped = MAX_SECONDS if full else _QUICK_SECONDS, []

    def within_budget(name: str, seconds: float, function: Callable[[], Any]) -> Any:
        try:
            if seconds <= budget:
                return function()
        except LimitError:
            pass
        skipped.append(name)
        return None

    order = check_order(4 if max_order is None else max_order, 0)
    fractions = pattern(coded, order, workers, exact=True) if exact else None
    beta: list[float | None]
    if exact or max_order:  # asked for by name, so not left out
        beta = [float(value) for value in fractions or pattern(coded, order, workers)]
    else:
        beta = quick_pattern(coded, order, workers, min(5 * budget, MAX_SECONDS))
        skipped += [f"beta{k}" for k, value in enumerate(beta, 1) if value is None]
    if dimensions is not None or sample is not None:
        projections = worst_projections(
            design, dimensions, sample=sample, seed=seed, workers=workers
        )
    else:
        projections, rest = quick_projections(design, budget, workers)
        skipped += [f"Mm_s for s = {_spans(rest)}"] if rest else []
    strength = strength_by(coded, time.monotonic() + budget)
    verdict = quick_verdict(placed := declared(design, levels))
    advised = runs_for_full_model(placed.axes, placed.blocks) if verdict.poor else None
    skipped += ["strength"] * (strength is None) + ["estimability"] * (verdict.estimable is None)
    pairs, latin = distances.pair_seconds(runs, factors), (coded.levels >= runs).all()
    return Evaluation(
        name=own_name if name is None else str(name),
        runs=runs,
        factors=factors,
        levels=coded.levels.tolist(),
        columns=list(design.names),
        beta=beta,
        beta_exact=fractions,
        gwlp=within_budget(
            "GWLP", gwlp_seconds(coded), partial(wordlength_pattern, coded, order, workers)
        ),
        strength=strength,
        mirror_symmetric=mirror_order(coded) is not None,
        second_order=verdict.to_dict() | {"model_runs": advised} | aliasing_advice(placed).figures,
        max_correlation=within_budget(
            "largest correlation",
            costs.Matrices.MATRIX_VECTOR * runs * factors**2,
            partial(distances.max_correlation, design),
        ),
        maximin_distance=within_budget(
            "maximin distance",
            distances.closest_seconds(runs, factors),
            partial(distances.maximin_distance, design, workers=workers),
        ),
        maxpro=within_budget(
            "MaxPro",
            8 * pairs * latin,
            partial(distances.maxpro_criterion, design, workers=workers),
        ),
        centred_discrepancy=within_budget(
            "centred discrepancy", 12 * pairs, partial(_discrepancy, design, 12 * pairs)
        ),
        projection_maximin=projections,
        left_out=skipped,
        columns_left_out=dict(design.origin.left_out),
        _verdict=verdict,
        _full=bool(full),
        _abilities=str(abilities(placed, verdict, beta)),
    )
