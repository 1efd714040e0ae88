"""Pictures of fitted models."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from williams_doe._analysis.contrasts import contrasts, pseudo_standard_error
from williams_doe._analysis.estimates import first_effect, regression_of
from williams_doe._analysis.fit import Fit
from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.tables import shown
from williams_doe._core.types import Floats, Setting
from williams_doe._plots.blends import is_ternary, ternary
from williams_doe._plots.canvas import BLUE, GREY, RED, literal, name_ticks, new_axes, set_scale
from williams_doe._plots.slices import heights_at, held_point, held_text
from williams_doe._runs.axes import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EFFECTS = 30
_MOST_NAMED = 12
_MESH = 81


def effects(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the 30 largest coefficients, with 95% intervals. Those that exclude zero are dark.

    Parameters
    ----------
    fit : Fit
        From `williams_doe.fit`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Those that were drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> ax = wd.plot.effects(wd.fit(data))
    """
    from scipy import special

    first = first_effect(fit)
    largest = first + np.argsort(abs(fit.coefficients[first:]), kind="stable")[-_MOST_EFFECTS:]
    ax = new_axes(ax, (6.4, 1.5 + 0.25 * len(largest)))
    widths = special.stdtrit(fit.term_df[largest], 0.975) * fit.standard_errors[largest]
    colours = [BLUE if p < 0.05 else GREY for p in fit.p_values[largest]]
    errors = np.nan_to_num(widths) if fit.residual_df else None
    ax.barh(range(len(largest)), fit.coefficients[largest], xerr=errors, color=colours)
    name_ticks(ax.yaxis, [fit.terms[index] for index in largest] or [""], _MOST_EFFECTS, fontsize=9)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(literal(f"Effect on {_fitted_name(fit)}, with 95% interval"))
    return ax


def half_normal(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the sizes of all the effects that the runs can tell apart, against those of noise.

    It needs no estimate of the error, and so suits an unreplicated design. Idle effects follow the
    line, whose slope is Lenth's pseudo standard error, and active ones lie above it. The fit's own
    terms are dark. Each effect is taken clear of those before it, and of aliased terms the first
    gives the name.

    Parameters
    ----------
    fit : Fit
        From `williams_doe.fit`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Those that were drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"a": [0, 1] * 4, "b": [0, 0, 1, 1] * 2, "c": [0] * 4 + [1] * 4}
    >>> data["response"] = [60, 72, 59, 71, 61, 74, 60, 70]
    >>> ax = wd.plot.half_normal(wd.fit(data, model="screen"))
    """
    from scipy import special

    if fit.variance_components:
        warn(
            "two-errors",
            "In a split plot, the hard factors' effects have more noise than the line shows.",
        )
    found = contrasts(regression_of(fit))
    names = sorted(found, key=lambda name: abs(found[name]))
    sizes = np.array([abs(found[name]) for name in names])
    quantiles = special.ndtri(0.5 + (np.arange(len(names)) + 0.5) / (2 * max(len(names), 1)))
    ax, noise = new_axes(ax, (5.5, 4)), pseudo_standard_error(sizes) if names else 0.0
    ax.scatter(quantiles, sizes, s=18, color=[BLUE if n in fit.terms else GREY for n in names])
    ax.plot([0, *quantiles], [0, *quantiles * noise], color="black", linewidth=0.8)
    for name, x, y in [*zip(names, quantiles, sizes, strict=True)][-_MOST_NAMED:]:
        if y > 2 * noise:
            ax.annotate(
                literal(name), (x, y), (-5, 0), textcoords="offset points", ha="right", va="center"
            )
    ax.set(xlabel="Half-normal quantile", ylabel=literal(f"Size of effect on {_fitted_name(fit)}"))
    return ax


def suits_half_normal(fit: Fit) -> bool:
    """In a two-level design with no replicates, only the small effects can show the noise."""
    axes = regression_of(fit).runs.axes
    unreplicated = fit.lack_of_fit is None and len(fit.fitted) >= 8 and not fit.variance_components
    return unreplicated and all(axis.levels == 2 for axis in axes)


def _run_colours(fit: Fit) -> Any:
    return np.where(np.isin(regression_of(fit).runs.origin.lines, fit.outliers), RED, BLUE)


def _independent_residuals(fit: Fit) -> tuple[Floats, str]:
    """Those of a split plot are whitened, or each plot's error would look like a pattern."""
    label = "Residual, allowing for the plots" if fit.variance_components else "Residual"
    return regression_of(fit).solution.residuals, label


def normal(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the residuals against the normal quantiles that they should follow. Outliers are red.

    Parameters
    ----------
    fit : Fit
        From `williams_doe.fit`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Those that were drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> ax = wd.plot.normal(wd.fit(data))
    """
    from scipy import special

    values, label = _independent_residuals(fit)
    order, runs = np.argsort(values), len(values)
    quantiles = special.ndtri((np.arange(runs) + 0.625) / (runs + 0.25))  # Blom's positions
    ax = new_axes(ax, (5.5, 4))
    ax.scatter(quantiles, values[order], s=18, color=_run_colours(fit)[order])
    ax.plot(quantiles, quantiles * values.std(), color="black", linewidth=0.8)
    ax.set(xlabel="Normal quantile", ylabel=label)
    return ax


def residuals(fit: Fit, against: str = "fitted", *, ax: Axes | None = None) -> Axes:
    """Draw the residuals. Outliers are red.

    Parameters
    ----------
    fit : Fit
        From `williams_doe.fit`.
    against : {"fitted", "order"}
        The fitted values, or the run order, which shows drift.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Those that were drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> ax = wd.plot.residuals(wd.fit(data), "order")
    """
    if against not in ("fitted", "order"):
        raise ValueError(f'against must be "fitted" or "order", not {against!r}.')
    x, label = regression_of(fit).response - fit.residuals, f"Fitted {_fitted_name(fit)}"
    if against == "order":
        order = regression_of(fit).runs.origin.run_order
        x, label = (np.arange(1.0, len(x) + 1), "Row") if order is None else (order, "Run order")
    ax = new_axes(ax, (5.5, 4))
    values, side = _independent_residuals(fit)
    ax.scatter(x, values, s=18, color=_run_colours(fit))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel=literal(label), ylabel=side)
    return ax


def _fitted_name(fit: Fit) -> str:
    return regression_of(fit).transform.label(fit.response)


def _span(axis: Axis) -> Any:
    """A nominal factor gets a band for each label, as nothing lies between them."""
    margin = 0.499 if axis.nominal else 0
    low, high = axis.coded(np.array([axis.low - margin, axis.high + margin]))
    return np.linspace(low, high, _MESH)


def products_by_size(fit: Fit) -> list[tuple[str, str]]:
    """The pairs of factors whose product is in the model, largest first; but no component."""
    surface = regression_of(fit).surface
    sizes: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for term, value in zip(surface.model.owners, surface.coefficients, strict=True):
        sizes[term] += value**2
    pairs = [t for t in sizes if len({*t}) == 2 and not any(surface.axes[j].component for j in t)]
    names = list(fit.scales)
    return [(names[i], names[j]) for i, j in sorted(pairs, key=lambda pair: -sizes[pair])]


def _two_factors(fit: Fit, x: str | None, y: str | None, at: Mapping[str, Any]) -> tuple[int, int]:
    """Those named, or else those of largest effect."""
    surface = regression_of(fit).surface
    names, terms = (
        list(fit.scales),
        list(zip(surface.model.owners, surface.coefficients, strict=True)),
    )
    weight = [sum(c**2 for term, c in terms if j in term) for j in range(len(names))]
    ranked = [names[j] for j in np.argsort(weight)[::-1] if names[j] not in (x, y)]
    components = [axis.name for axis in surface.axes if axis.component]
    if len(components) == 2:  # either settles the other
        spare = [name for name in components if name not in (x, y)][-1:]
        ranked = [name for name in ranked if name not in spare]
    first, second = (name if name is not None or not ranked else ranked.pop(0) for name in (x, y))
    if first == second or not {first, second, *at} <= set(names):
        raise ValueError(f"This picture needs two different factors from {listing(names, 20)}.")
    return names.index(first or ""), names.index(second or "")


def interaction(
    fit: Fit,
    x: str | None = None,
    by: str | None = None,
    *,
    at: Setting | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted response against one factor, with a line for some levels of another.

    Lines that are not parallel show an interaction.

    Parameters
    ----------
    fit : Fit
        From `williams_doe.fit`.
    x, by : str, optional
        The factors. By default, those of the largest product.
    at : dict, optional
        Where to hold the others. By default, at their centres.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Those that were drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [1, 2, 3] * 3, "time": [1, 1, 1, 2, 2, 2, 3, 3, 3]}
    >>> data["response"] = [1.2, 3.1, 2.4, 3.3, 6.5, 5.9, 2.1, 6.2, 7.4]
    >>> ax = wd.plot.interaction(wd.fit(data), "heat", by="time")
    """
    surface = regression_of(fit).surface
    axes, products = surface.axes, products_by_size(fit)
    if x is None and by is None and products:
        x, by = sorted(products[0], key=lambda name: axes[list(fit.scales).index(name)].nominal)
    across, lines = _two_factors(fit, x, by, at or {})
    span = axes[across].coded(axes[across].values) if axes[across].texts else _span(axes[across])
    coded = np.tile(held_point(regression_of(fit), at or {})[:, None], len(span))
    coded[across], levels = span, axes[lines].values
    if axes[lines].texts is None and len(levels) > 3:
        levels = levels[[0, len(levels) // 2, -1]]
    ax, drawn = new_axes(ax, (6.4, 4.4)), []
    for level, style in zip(levels, itertools.cycle(["-", "--", ":", "-."]), strict=False):
        coded[lines] = axes[lines].coded(np.array([level]))[0]
        marker = "o" if axes[across].texts else ""
        drawn += ax.plot(
            axes[across].real(span),
            heights_at(regression_of(fit), coded, [across, lines]),
            style,
            marker=marker,
        )
    legend = ax.legend(drawn, ["?"] * len(drawn), title=literal(axes[lines].label), frameon=False)
    for text, level in zip(legend.get_texts(), levels.tolist(), strict=True):
        text.set_text(literal(shown(axes[lines].shown(level), 4)))
    set_scale(ax, "x", axes[across])
    ax.set_ylabel(literal(fit.response))
    return ax


def contours(
    fit: Fit,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Setting | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted response over two factors, in real units.

    A star marks the stationary point, when the slice passes through it. What the constraints forbid
    is left blank. A mixture is drawn as by `ternary`, unless a factor is named.

    Parameters
    ----------
    fit : Fit
        From `williams_doe.fit`.
    x, y : str, optional
        The factors. By default, the two of largest effect.
    at : dict, optional
        Where to hold the others. By default, at the stationary point if it is inside the ranges, or
        else at their centres.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Those that were drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [1, 2, 3] * 3, "time": [1, 1, 1, 2, 2, 2, 3, 3, 3]}
    >>> data["response"] = [1.2, 3.1, 2.4, 3.3, 6.5, 5.9, 2.1, 6.2, 7.4]
    >>> ax = wd.plot.contours(wd.fit(data), "heat", "time")
    """
    regression = regression_of(fit)
    if x is None and y is None and is_ternary(regression.runs):
        return ternary(fit, at=at, ax=ax)
    axes, point = regression.runs.axes, fit.stationary_point
    names, (across, up) = list(fit.scales), _two_factors(fit, x, y, at or {})
    pair = [names[across], names[up]]
    optimum = point.location if point and point.inside and point.location else {}
    held = {**optimum, **(at or {})}
    coded = np.tile(held_point(regression, held)[:, None], _MESH**2)
    spans = [_span(axes[j]) for j in (across, up)]
    coded[[across, up]] = np.reshape(np.meshgrid(*spans), (2, -1))
    heights = heights_at(regression, coded, [across, up]).reshape(_MESH, _MESH)
    ax = new_axes(ax, (6.4, 4.8))
    if not np.isnan(heights).all():
        filled = ax.contourf(axes[across].real(spans[0]), axes[up].real(spans[1]), heights, 14)
        ax.figure.colorbar(filled, ax=ax, label=literal(fit.response))
    set_scale(ax, "x", axes[across])
    set_scale(ax, "y", axes[up])
    if not at and all(name in optimum for name in pair):
        star = [axes[j].numbers(optimum[names[j]]) for j in (across, up)]
        ax.plot(*star, marker="*", markersize=14, color="white", markeredgecolor="black")
    is_blend = any(axes[j].component for j in (across, up))  # the other components move too
    moved = [j for j, axis in enumerate(axes) if j in (across, up) or (is_blend and axis.component)]
    ax.set_title(held_text(axes, coded[:, 0], moved), fontsize=9)
    return ax
