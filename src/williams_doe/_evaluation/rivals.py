"""Tells a sheet's user when another design of its size would detect much smaller effects."""

import math
from typing import Any

from williams_doe._core.notices import Notice
from williams_doe._core.wording import Wording
from williams_doe._evaluation.detection import Detected, detected, told_effects
from williams_doe._evaluation.kinds import built, flags_of, quick_effort, term_counts
from williams_doe._experiment.sheet import RunSheet, standing

_MUCH, _LITTLE = 1.5, 1.1  # ratios of detectable effects
_IDEAL = 6.4  # about the least detectable effect of a three-level design, times √runs
_MOST_TERMS, _MOST_RUNS = 100, 200  # past which the search would delay the sheet
_SEE = "To weigh the kinds of design, use " + Wording("wd.compare", "williams-doe compare") + "."


def _gains(own: Detected, other: Detected, is_curved: bool) -> list[str]:
    """Empty if the other is worse in either figure."""
    figures = [("a main effect", own.main_effect, other.main_effect)]
    figures += [("a curvature", own.curvature, other.curvature)] * is_curved
    sizes = [(name, ours or math.inf, theirs or math.inf) for name, ours, theirs in figures]
    if any(theirs > _LITTLE * ours for _, ours, theirs in sizes):
        return []
    return [f"{name} of {theirs:.2g} σ" for name, ours, theirs in sizes if ours > _MUCH * theirs]


def rival_advice(sheet: RunSheet, workers: int | None) -> list[Notice]:
    runs, model, _ = standing(sheet)
    count, names, terms = (
        len(runs),
        [axis.name for axis in runs.axes],
        term_counts(sheet.factors)[2],
    )
    if (
        runs.region
        or runs.plots
        or runs.blocks > 1
        or count > _MOST_RUNS
        or isinstance(model, list)
    ):
        return []
    own = detected(told_effects(sheet, sheet.detectable_effects()), names)
    is_curved = model != "linear" and any(axis.rows(2) for axis in runs.axes)
    if max(size or math.inf for size in own[: 1 + is_curved]) < _MUCH * _IDEAL / math.sqrt(count):
        return []
    tries: list[Any] = [{"family": "screening"}] * (model != "full" and is_curved)
    if terms < count and terms <= _MOST_TERMS:
        tries = [{"model": "full"}, {"model": "full", "balanced": False}][model == "full" :]
    levels = {} if is_curved else {"levels": 2}
    for arguments in tries:
        effort = quick_effort(len(names), count)
        other = built(sheet.factors, {"runs": count} | levels | arguments | effort, workers)
        theirs = other and detected(told_effects(other, other.detectable_effects()), names)
        if theirs and (gains := _gains(own, theirs, is_curved)):
            given = levels | arguments
            how = Wording(
                ", ".join(f"{k}={v!r}" for k, v in given.items()), " ".join(flags_of(given))
            )
            gain = f" would detect {'about ' * bool(effort)}{' and '.join(gains)}."
            return [Notice("better-design", f"In the same {count} runs, " + how + gain, _SEE)]
    return []
