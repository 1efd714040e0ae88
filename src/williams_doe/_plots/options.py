"""The picture of a comparison of designs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from williams_doe._core.extras import require
from williams_doe._evaluation.comparison import Comparison, Option
from williams_doe._experiment.sheet import standing
from williams_doe._plots.blends import is_ternary, ternary
from williams_doe._plots.canvas import BLUE, GREY, RED, literal, name_ticks, set_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_A_ROW = 5
_FIGURES = {
    "main_effect": ("Least main effect detected, in σ", "screening"),
    "curvature": ("Least curvature detected, in σ", ""),
    "prediction_error": ("Error of the whole surface, in σ", "mapping"),
    "gap": ("Largest gap, as a share of the ranges", "exploring"),
}


def _panel_rows(options: Comparison) -> int:
    return -(-len(options) // _A_ROW)


def figure_size(options: Comparison) -> tuple[float, float]:
    return 13, 1.3 + 0.3 * len(options) + 2.7 * _panel_rows(options)


def _draw_runs(ax: Any, option: Option) -> None:
    runs = standing(option.sheet).runs
    if is_ternary(runs):
        ternary(runs, ax=ax)
        return
    x, y = sorted(range(runs.factors), key=lambda j: runs.axes[j].nominal)[:2] * (
        3 - min(runs.factors, 2)
    )
    points, counts = np.unique(runs.settings[:, [x, y]], axis=0, return_counts=True)
    ax.scatter(*points.T, s=min(22, 700 / len(runs)) * counts, color=BLUE, linewidths=0)
    set_scale(ax, "x", runs.axes[x])
    set_scale(ax, "y", runs.axes[y])
    ax.margins(0.09)
    ax.tick_params(labelsize=8)


def draw_options(figure: Any, options: Comparison) -> None:
    heights = [1.3 + 0.3 * len(options), 2.7 * _panel_rows(options)]
    top, bottom = figure.subfigures(2, height_ratios=heights)
    names = [f"{n}. {each.name}, {each.runs} runs" for n, each in enumerate(options, 1)]
    bars = top.subplots(1, len(_FIGURES), sharey=True)
    for ax, (key, (title, use)) in zip(bars, _FIGURES.items(), strict=True):
        sizes = [getattr(each, key) for each in options]
        colours = [
            RED if use in o.best_for else GREY if o.runs > options.runs else BLUE for o in options
        ]
        drawn = ax.barh(range(len(sizes)), [size or 0 for size in sizes], color=colours)
        end = 1.2 * min(
            max(filter(None, sizes), default=1), 6 * min(filter(None, sizes), default=1)
        )
        for bar, size in zip(drawn, sizes, strict=True):
            text, place = (
                "cannot" if size is None else f"{size:.2g}",
                min(bar.get_width(), end / 1.2),
            )
            ax.text(place + end / 60, bar.get_center()[1], text, va="center", fontsize=8)
        ax.set(xlim=(0, end), ylim=(len(sizes) - 0.4, -0.6))
        ax.set_title(title + f"\nred: best for {use}" * bool(use), fontsize=9)
    name_ticks(bars[0].yaxis, names, len(names), fontsize=9)
    top.supxlabel(
        "Shorter is better. Grey is over the budget. Below are the runs, in two of the factors.",
        fontsize=9,
    )
    panels = bottom.subplots(_panel_rows(options), _A_ROW, squeeze=False).ravel()
    for ax, option, name in zip(panels, options, names, strict=False):
        _draw_runs(ax, option)
        ax.set_title(literal(name.rpartition(",")[0]), fontsize=9)
    for ax in panels[len(options) :]:
        ax.set_axis_off()


def comparison(options: Comparison, *, figure: Figure | None = None) -> Figure:
    """Draw what each design would detect, how well it maps and spreads, and its runs.

    Parameters
    ----------
    options : Comparison
        From `williams_doe.compare`.
    figure : Figure, optional
        Where to draw. By default, in a new one.

    Returns
    -------
    Figure
        The one that was drawn in.

    Examples
    --------
    >>> import williams_doe as wd
    >>> figure = wd.plot.comparison(wd.compare({"heat": (20, 80), "time": (5, 15)}, 12))
    """
    if figure is None:
        pyplot = require("matplotlib.pyplot", "Plotting")
        figure = pyplot.figure(figsize=figure_size(options), layout="constrained")
    draw_options(figure, options)
    return figure
