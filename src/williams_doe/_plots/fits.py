"""Pictures of fitted models."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._criteria.axes import Axis
from williams_doe._experiment.fit import Fit
from williams_doe._plots.canvas import BLUE, GREY, literal, name_ticks, new_axes

_MOST_EFFECTS = 30
_MESH = 81


def effects(fit: Fit, *, ax: Any = None) -> Any:
    """The 30 largest coefficients with 95% intervals. Those that exclude zero are dark."""
    from scipy import special

    shown = 1 + np.argsort(abs(fit.coefficients[1:]), kind="stable")[-_MOST_EFFECTS:]
    ax = new_axes(ax, (6.4, 1.5 + 0.25 * len(shown)))
    widths = special.stdtrit(max(fit.residual_df, 1), 0.975) * fit.standard_errors[shown]
    colours = [BLUE if p < 0.05 else GREY for p in fit.p_values[shown]]
    errors = widths if fit.residual_df else None
    ax.barh(range(len(shown)), fit.coefficients[shown], xerr=errors, color=colours)
    name_ticks(ax.yaxis, [fit.terms[index] for index in shown] or [""], _MOST_EFFECTS, fontsize=9)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(literal(f"Effect on {fit.response}, with 95% interval"))
    return ax


def residuals(fit: Fit, against: str = "fitted", *, ax: Any = None) -> Any:
    """Residuals against the "fitted" values, or against the run "order", which shows drift."""
    if against not in ("fitted", "order"):
        raise ValueError(f'against must be "fitted" or "order", not {against!r}.')
    x, label = fit.fitted, f"Fitted {fit.response}"
    if against == "order":
        order = fit._results.run_order
        x, label = (np.arange(1.0, len(x) + 1), "Row") if order is None else (order, "Run order")
    ax = new_axes(ax, (5.5, 4))
    ax.scatter(x, fit.residuals, s=18, color=BLUE)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel=literal(label), ylabel="Residual")
    return ax


def _set_scale(ax: Any, side: str, axis: Axis) -> None:
    ax.set(**{f"{side}label": literal(axis.label), f"{side}scale": axis.scale})
    ticks = getattr(ax, f"{side}axis")
    if axis.texts:
        name_ticks(ticks, axis.texts, 12)
    elif axis.scale == "log" and axis.high > 10 * axis.low:
        ticks.set_major_formatter("{x:g}")


def _span(axis: Axis) -> Any:
    """A nominal factor gets a band for each label, as nothing lies between them."""
    margin = 0.499 if axis.nominal else 0
    low, high = axis.coded(np.array([axis.low - margin, axis.high + margin]))
    return np.linspace(low, high, _MESH)


def contours(
    fit: Fit,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    ax: Any = None,
) -> Any:
    """The fitted response over two factors in real units; by default the two of largest effect.

    The others are held as `at` says, or else at the stationary point if it is inside the ranges,
    or else at their centres. A star marks the stationary point when the slice passes through it.
    """
    axes, terms, point = fit._model.axes, fit._model.owners, fit.stationary_point
    names, coefficients = [axis.name for axis in axes], fit.coefficients[: len(terms)]
    weight = [
        sum(c**2 for t, c in zip(terms, coefficients, strict=True) if j in t)
        for j in range(len(axes))
    ]
    ranked = [names[j] for j in np.argsort(weight)[::-1] if names[j] not in (x, y)]
    pair = [name if name is not None or not ranked else ranked.pop(0) for name in (x, y)]
    if pair[0] == pair[1] or not {*pair, *(at or {})} <= set(names):
        raise ValueError(f"Contours need two different factors from {listing(names, 20)}.")
    across, up = (names.index(name or "") for name in pair)
    optimum = point.location if point and point.inside and point.location else {}
    held = {**optimum, **(at or {})}
    coded = np.tile(fit._surface.centre()[:, None], _MESH**2)
    for row, axis in zip(coded, axes, strict=True):
        if axis.name in held:
            row[:] = axis.coded(axis.numbers(held[axis.name]))[0]
    spans = [_span(axes[j]) for j in (across, up)]
    coded[[across, up]] = np.reshape(np.meshgrid(*spans), (2, -1))
    heights = fit._surface.at(coded).reshape(_MESH, _MESH)
    ax = new_axes(ax, (6.4, 4.8))
    filled = ax.contourf(axes[across].real(spans[0]), axes[up].real(spans[1]), heights, 14)
    ax.figure.colorbar(filled, ax=ax, label=literal(fit.response))
    _set_scale(ax, "x", axes[across])
    _set_scale(ax, "y", axes[up])
    if not at and all(name in optimum for name in pair):
        star = [axes[j].numbers(optimum[names[j]]) for j in (across, up)]
        ax.plot(*star, marker="*", markersize=14, color="white", markeredgecolor="black")
    settings = fit._surface.location(coded[:, 0], range(len(axes)))
    settings |= {a.name: "average" for a in axes if a.nominal and a.name not in held}
    others = [
        f"{name} = {value if isinstance(value, str) else format(value, '.3g')}"
        for name, value in settings.items()
        if name not in pair
    ]
    ax.set_title(literal(listing(others, 4)), fontsize=9)
    return ax
