"""The pages of pictures that --plot draws. They need no display."""

from collections.abc import Sequence
from typing import Any

from williams_doe._cli.measures import prompt_projections
from williams_doe._cli.output import say
from williams_doe._core.atomic import atomic_file
from williams_doe._core.extras import require
from williams_doe._criteria.arrays import as_table
from williams_doe._criteria.coding import ranked
from williams_doe._criteria.projection import Projection
from williams_doe._experiment.fit import Fit
from williams_doe._files.writing import suffix_of
from williams_doe._plots import designs, fits
from williams_doe._plots.canvas import literal

_MOST_PANELS = 4
_MOST_MAPPED_FACTORS = 24
_MOST_MAPPED_CELLS = 10**6


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "--plot").Figure((width, height), layout="constrained")


def _save(figure: Any, path: str, force: bool) -> None:
    with atomic_file(path, force) as stream:
        figure.savefig(stream, format=suffix_of(path)[1:], dpi=110)


def draw_designs(
    path: str,
    force: bool,
    named: Sequence[tuple[str, Any]],
    curves: Sequence[Sequence[Projection]] | None = None,
) -> None:
    """Mm_s of all, then the projections and term correlations of the first few."""
    if curves is None:
        curves = [prompt_projections(design, 20)[0] for _, design in named]
    shown = named[:_MOST_PANELS]
    figure = _figure(12, 4 + 5.5 * len(shown))
    top, *rows = figure.subfigures(1 + len(shown), height_ratios=[4] + [5.5] * len(shown))
    designs.draw_curves(
        top.subplots(), [(name, c) for (name, _), c in zip(named, curves, strict=True)]
    )
    for row, (name, design) in zip(rows, shown, strict=True):
        left, right = row.subfigures(1, 2)
        coded = ranked(as_table(design))
        side = min(coded.factors, designs.PAIRWISE_BY_DEFAULT) - 1
        left.suptitle(literal(name))
        if side:
            designs.projections(design, axes=left.subplots(side, side, squeeze=False))
        if coded.factors <= _MOST_MAPPED_FACTORS and coded.codes.size <= _MOST_MAPPED_CELLS:
            designs.correlations(design, levels=coded.levels, ax=right.subplots())
        else:
            say(f"The plot leaves out the correlation map of {name}, which is too large.")
    _save(figure, path, force)


def draw_fit(path: str, force: bool, fit: Fit) -> None:
    figure = _figure(12, 9)
    (first, second), (third, fourth) = figure.subplots(2, 2, height_ratios=[3, 2])
    fits.effects(fit, ax=first)
    if len(fit.scales) > 1:
        fits.contours(fit, ax=second)
    else:
        second.set_axis_off()
    fits.residuals(fit, ax=third)
    fits.residuals(fit, "order", ax=fourth)
    _save(figure, path, force)
