"""The points that `lhd` writes for a number of factors: as ranks, or within bounds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from williams_doe._cli.summary import column_lines
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.hypercubes.filling import check_hypercube
from williams_doe._constructions.hypercubes.latin import check_bounds, within
from williams_doe._constructions.hypercubes.of_size import hypercube_of_size
from williams_doe._core.checks import listing, whole_number
from williams_doe._core.notices import Notice, warn
from williams_doe._core.types import Floats
from williams_doe._evaluation.size_advice import correlation_advice
from williams_doe._experiment.space_filling import check_shares, points_in_region, unit_points
from williams_doe._runs.runs import Runs, default_names


class Made(NamedTuple):
    matrix: Any
    names: tuple[str, ...]
    origin: str  # in words
    notices: Sequence[Notice | str]
    is_on_grid: bool = True  # its values are evenly spaced, so β applies


def _scaled(shares: Floats, bounds: Floats) -> Floats:
    return np.clip(bounds[:, 0] * (1 - shares) + bounds[:, 1] * shares, *bounds.T)


def _bounds(pairs: list[list[str]], factors: int) -> Floats | None:
    return check_bounds(pairs, min(max(factors, 1), 10**5)) if pairs else None


def orthogonal_points(
    factors: int, pairs: list[list[str]], ends: bool, wanted: dict[str, Any]
) -> Made:
    bounds = _bounds(pairs, factors)
    design, ranks, rotated = hypercube_of_size(factors=factors, **wanted)
    matrix: Any = ranks
    if bounds is not None:
        matrix = _scaled(ranks / (design.runs - 1), bounds) if ends else within(ranks, bounds)
    if design.generators is None:
        notices = correlation_advice(design, latin=True).notices
        return Made(matrix, default_names(factors), "found by search", notices)
    how = "rotated from" if rotated else "with no exact rotation, so spread from"
    return Made(matrix, default_names(factors), f"{how} a {design.family} design", [])


def new_points(
    runs: int,
    factors: int,
    pairs: list[list[str]],
    criterion: str,
    ends: bool,
    effort: Effort,
    constraints: Any,
) -> Made:
    check_hypercube(2, whole_number(factors, "factors"), criterion)
    bounds, is_on_grid = _bounds(pairs, factors), criterion != "prediction"
    if constraints:
        names, box = default_names(factors), check_bounds(pairs or [0, 1], factors)
        points = points_in_region(
            runs, np.empty((0, factors)), box, names, constraints, (criterion, ends), effort
        )
        return Made(points, names, f"within the region, by the {criterion} criterion", [], False)
    points = unit_points(runs, np.empty((0, factors)), criterion, ends, effort)
    if bounds is not None:
        points = _scaled(points, bounds)
    elif is_on_grid:
        points = (points * runs).astype(np.int64)
    return Made(points, default_names(factors), f"by the {criterion} criterion", [], is_on_grid)


def extended_points(
    runs: int,
    old: Runs,
    pairs: list[list[str]],
    criterion: str,
    ends: bool,
    effort: Effort,
    constraints: Any,
) -> Made:
    points = old.settings.astype(float)
    # A hypercube of ranks may have been extended already, by values between the ranks.
    whole = int(np.append((points % 1).any(axis=1), True).argmax())
    is_ranks = whole > 2 and (np.sort(points[:whole], axis=0) == np.arange(whole)[:, None]).all()
    is_within = ends and points.min() == 0 and points.max() == whole - 1
    usual = [-0.5 + 0.5 * is_within, whole - 0.5 - 0.5 * is_within] if is_ranks else [0, 1]
    span = (
        f"Each range was taken as {usual[0]:g} to {usual[1]:g}{', as for ranks' * bool(is_ranks)}."
    )
    remedy = "Give the ranges with --bounds, or in a factor table."
    remedy = remedy if pairs else f"{span} {remedy}"
    bounds = check_bounds(pairs or usual, old.factors)
    shares = (points - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])
    shares = check_shares(shares, points, old.names, remedy)
    if constraints:
        new = points_in_region(
            runs, points, bounds, old.names, constraints, (criterion, ends), effort
        )
    else:
        new = _scaled(unit_points(runs, shares, criterion, ends, effort), bounds)
    if left_out := [*old.origin.left_out]:
        found = f"The new table has only the factors, and not {listing(left_out, 20, 'or')}."
        warn("not-kept", found, "To keep every column, give a factor table.", left_out)
    origin = f"of which the last {runs:,} were added by the {criterion} criterion"
    steps = 10.0 ** (11 - np.floor(np.log10(bounds[:, 1] - bounds[:, 0])))
    new = np.clip(np.rint(new * steps) / steps, *bounds.T)  # 0.525, not 0.52499…
    return Made(
        np.vstack([points, new]),
        old.names,
        origin,
        [*column_lines(old.names, {}, ()), *[remedy] * (not pairs)],
        False,
    )
