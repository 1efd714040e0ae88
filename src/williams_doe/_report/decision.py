"""The best setting of one response or of several, and its sentences."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from williams_doe._analysis.best_setting import settings_text
from williams_doe._analysis.compromise import Compromise, optimize
from williams_doe._analysis.estimates import regression_of
from williams_doe._analysis.fit import Fit
from williams_doe._analysis.optimum import Optimum
from williams_doe._analysis.summary import extent
from williams_doe._core.checks import listing
from williams_doe._core.wording import argument

Decision = Optimum | Compromise | None


def decide(
    fits: Sequence[Fit],
    goals: Sequence[Any],
    fixed: Mapping[str, Any] | None,
    within_reach: bool = False,
) -> Decision:
    """The optimum of one response, or the compromise among several."""
    if not goals:
        if fixed:
            raise ValueError(
                f"Factors are held only in the search for an optimum. Give a {argument('goal')}."
            )
        return None
    if len(goals) != len(fits):
        raise ValueError(f"Give one goal for each response: {len(fits)}, not {len(goals)}.")
    if len(fits) == 1:
        return fits[0].optimum(goals[0], fixed=fixed, within_reach=within_reach)
    return optimize(zip(fits, goals, strict=True), fixed=fixed, within_reach=within_reach)


def _interval_text(response: float, interval: tuple[float, float]) -> str:
    if math.isnan(interval[0]):
        return f"{response:.5g}"
    return f"{response:.5g} (95% prediction interval {interval[0]:.5g} to {interval[1]:.5g})"


def _bound_lines(bounds: Mapping[str, str]) -> list[str]:
    ends = listing([f"{name} ({side})" for name, side in bounds.items()], 20)
    return [f"At the end of its range: {ends}. A wider range may do better."] if bounds else []


def _optimum_lines(fit: Fit, best: Optimum) -> list[str]:
    title = {"max": "Maximum", "min": "Minimum"}.get(str(best.goal), "On target")
    if not best.reached:
        title = f"The target of {best.goal:g} is out of reach. Nearest"
    active = {factor: v for factor, v in best.location.items() if factor not in best.inert}
    where = f", at {settings_text(active)}" if active else ", at any setting"
    lines = [
        f"{title} inside the {extent(fit)}: {fit.response} "
        f"{_interval_text(best.response, best.interval)}{where}."
    ]
    if best.inert and active:
        lines.append(
            f"The model has no term for {listing(best.inert, 20, 'or')}: any setting will do."
        )
    if best.ridge:
        lines.append("The surface is nearly a ridge, so settings along it may do almost as well.")
    if best.reached and not isinstance(best.goal, str) and len(active) > 1:
        lines.append("Other settings give the target too. Hold some factors to choose among them.")
    return lines + _bound_lines(best.at_bounds)


def _compromise_lines(fits: Sequence[Fit], best: Compromise) -> list[str]:
    each = zip(fits, best.responses, best.intervals, best.desirabilities, strict=True)
    return [
        f"Best compromise (desirability {best.desirability:.3f}): {settings_text(best.location)}.",
        *(
            f"{f.response}: {_interval_text(y, span)}; desirability {d:.3f}."
            for f, y, span, d in each
        ),
        *_bound_lines(best.at_bounds),
    ]


def decision_lines(fits: Sequence[Fit], decision: Decision, near: Decision = None) -> list[str]:
    """`near` is the best within the runs' reach, if `decision` is far beyond that."""
    if decision is None:
        return []
    # A wider range is poor advice beyond the runs, and for a column that may be no factor.
    runs = regression_of(fits[0]).runs
    region, doubted = runs.region, [*runs.origin.doubted]
    if region:  # a blend can hold no less than none, and no more than all
        components = (runs.axes[j].name for j in region.components)
        doubted += [name for name in components if decision.location[name] in (0, region.total)]
    bounds = {
        name: end for name, end in decision.at_bounds.items() if not (near or name in doubted)
    }
    if isinstance(decision, Compromise):
        lines = _compromise_lines(fits, decision._replace(at_bounds=bounds))
    else:
        lines = _optimum_lines(fits[0], decision._replace(at_bounds=bounds))
    if region and region.texts:
        lines.append(f"The setting keeps to: {'; '.join(region.texts)}.")
    if near:
        each = (
            zip(near.responses, near.intervals, strict=True)
            if isinstance(near, Compromise)
            else [(near.response, near.interval)]
        )
        values = [f"{f.response} {_interval_text(*e)}" for f, e in zip(fits, each, strict=True)]
        lines.append(
            f"That is far beyond the runs. Within their reach: {listing(values, 20)}, at "
            f"{settings_text(near.location)}."
        )
    return lines
