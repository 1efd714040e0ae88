"""A fit's terms as changes in the response, each allowing for all the other terms."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from williams_doe._analysis.hypotheses import BLEND, joint_test
from williams_doe._analysis.regression import Regression
from williams_doe._analysis.slices import held_point, trace
from williams_doe._core.distributions import t_limit, t_tails
from williams_doe._core.types import Floats
from williams_doe._models.model import Term
from williams_doe._runs.axes import Axis

CURVATURE, INTERACTION = "curvature", "interaction"


class Effect(NamedTuple):
    """What one term does to the response, on the scale of the fit. See `Fit`.

    A main effect is the change as a factor goes from low to high, with the others at their centres.
    A curvature is the mean of the two ends less the middle, so a peak has a negative one. An
    interaction is half of how much one factor's main effect grows as the other goes from low to
    high.

    Attributes
    ----------
    term : str
        Such as "dose", "dose^2", "dose*time" or "block". A factor with three or more labels has a
        row for itself, and then one such as "solvent[water]" for each label against the first.
    change : str
        Such as "20 to 80 °C", "agar to broth", "curvature" or "interaction".
    size, low, high : float
        The effect, and its 95% confidence interval. NaN where no one number gives it.
    p_value : float
        Of the test that it is 0, with all the other terms in the model.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [2, 4, 7, 8, 10]}
    >>> effect = wd.fit(data).effects[0]
    >>> effect.change, round(effect.size, 6)
    ('10 to 50', 8.0)
    """

    term: str
    change: str
    size: float
    low: float
    high: float
    p_value: float


def _of_contrast(fit: Regression, term: str, change: str, weights: Floats) -> Effect:
    """`weights` are for the first of the fit's columns."""
    weights = np.pad(weights, (0, len(fit.coefficients) - len(weights)))
    used = np.flatnonzero(weights)
    size, own = float(weights @ fit.coefficients), weights[used]
    df = fit.strata.test(weights[None])[0] if fit.strata else fit.solution.df or math.nan
    error = fit.sigma * np.sqrt(own @ fit.dispersion[np.ix_(used, used)] @ own)
    # In an exact fit, what is left of an idle term is rounding, and no effect.
    size = size if abs(size) > 10 * fit.surface.noise else 0.0
    reach = float(error * t_limit(df))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = t_tails(df, float(size / error))
    return Effect(term, change, size, size - reach, size + reach, p_value)


def _of_group(fit: Regression, term: str, change: str, columns: list[int]) -> Effect:
    return Effect(
        term, change, math.nan, math.nan, math.nan, joint_test(fit, term, columns).p_value
    )


def _span_text(axis: Axis, coded: Floats) -> str:
    ends = axis.real(coded)
    if axis.texts:
        return " to ".join(axis.shown(end) for end in ends.tolist())
    is_whole = np.allclose(ends, [axis.low, axis.high], 0, 1e-9 * (axis.high - axis.low))
    low, high = (axis.low, axis.high) if is_whole else (axis.rounded(end) for end in ends.tolist())
    return f"{low:.12g} to {high:.12g} {axis.unit}".rstrip()


def _main_ends(fit: Regression, centre: Floats, factor: int) -> Floats:
    """Factors × two points: as far apart as the region allows; or else each of its labels."""
    axes, region = fit.runs.axes, fit.runs.region
    coded, is_out = trace(fit, centre, factor)
    if region and factor in region.factors and not axes[factor].nominal and (~is_out).sum() > 1:
        coded = coded[:, ~is_out]
    coded[[j for j, axis in enumerate(axes) if axis.nominal and j != factor]] = -1  # the average
    return coded if axes[factor].nominal else coded[:, [0, -1]]


def _main_effects(fit: Regression, factors: list[int]) -> Iterator[Effect]:
    centre, owners = held_point(fit, {}), fit.estimated.owners
    ends = [_main_ends(fit, centre, factor) for factor in factors]
    rows = fit.columns_at(np.hstack(ends)) if ends else np.empty(0)
    starts = np.cumsum([0, *(points.shape[1] for points in ends)])
    for factor, points, start in zip(factors, ends, starts, strict=False):
        axis, count = fit.runs.axes[factor], points.shape[1]
        if count > 2:
            columns = [column for column, term in enumerate(owners) if term == (factor,)]
            yield _of_group(fit, axis.name, f"among its {count} labels", columns)
        for last in range(1, count):
            name = f"{axis.name}[{axis.shown(last)}]" if count > 2 else axis.name
            change = _span_text(axis, points[factor, [0, last]])
            yield _of_contrast(fit, name, change, (rows[start + last] - rows[start]).round(12))


def _scale(fit: Regression, term: Term) -> float:
    """From the coefficient of a square or a product, to its effect."""
    axes = [fit.runs.axes[j] for j in term]
    ends = [axis.coded_ends for axis in axes]
    if term[0] == term[1]:
        if fit.runs.region:  # over the same span as its main effect
            ends = [_main_ends(fit, held_point(fit, {}), term[0])[term[0]]]
        return float(np.diff(ends[0])[0] ** 2 / 4 / axes[0].norm)
    steps = (np.diff(axis.basis(pair)[1])[0] for axis, pair in zip(axes, ends, strict=True))
    return float(2 * math.prod(step / 2 for step in steps))


def _other_effects(fit: Regression) -> Iterator[Effect]:
    model, crossed = fit.estimated, dict[str, list[int]]()
    for term, owned in itertools.groupby(range(len(model)), model.owners.__getitem__):
        columns, axes = [*owned], [model.axes[j] for j in term]
        others = [axis.name for axis in axes if not axis.component]
        if len(term) < 2:
            continue
        if 0 < len(others) < len(term):
            crossed.setdefault(f"{BLEND}*{others[0]}", []).extend(columns)
        elif len(columns) > 1 or not others:
            yield _of_group(fit, model.term_name(term), INTERACTION, columns)
        elif fit.pooled and term == (fit.pooled[0],) * 2:
            yield _of_contrast(
                fit, CURVATURE, "corners less centre", np.eye(1, len(model), columns[0])[0]
            )
        else:
            weights = _scale(fit, term) * np.eye(1, len(model), columns[0])[0]
            change = CURVATURE if term[0] == term[1] else INTERACTION
            yield _of_contrast(fit, model.term_name(term), change, weights)
    for name, columns in crossed.items():
        yield _of_group(fit, name, INTERACTION, columns)


def effects_of(fit: Regression) -> list[Effect]:
    model, runs = fit.estimated, fit.runs
    factors = [j for j, axis in enumerate(runs.axes) if axis.component or (j,) in model.terms]
    found = [*_main_effects(fit, factors), *_other_effects(fit)]
    if runs.blocks == 2:
        change, weights = " to ".join(runs.block_names), -2 * np.eye(1, len(model) + 1, len(model))
        found.append(_of_contrast(fit, "block", change, weights[0]))
    elif runs.blocks > 2:
        columns = [*range(len(model), len(fit.coefficients))]
        found.append(_of_group(fit, "block", f"among the {runs.blocks}", columns))
    return found
