"""A design's runs as points on its factors' axes, with their blocks: what any model is built on."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.types import CInts, Floats, Integers
from williams_doe._core.wording import Wording, argument
from williams_doe._criteria.arrays import Table, as_table, default_names
from williams_doe._criteria.axes import Axis, Categories, even_axis
from williams_doe._criteria.coding import Coded, coded, distinct_values, is_even, stated_counts
from williams_doe._criteria.decomposition import Decomposition, decompose
from williams_doe._criteria.model import Model, block_contrasts
from williams_doe._criteria.spacing import guess_scale

_SMALL = 0.2  # a singular value, over √runs, that rounding could account for at the very most


class Points(NamedTuple):
    axes: list[Axis]
    codes: CInts  # factors × runs, into `seen`
    seen: list[Floats]  # each factor's distinct values, in real units
    block_of: Integers  # by run, from 0

    @property
    def runs(self) -> int:
        return self.codes.shape[1]

    @property
    def blocks(self) -> int:
        return int(self.block_of.max()) + 1

    def settings(self) -> Floats:
        """Runs × factors, in real units."""
        return np.column_stack([seen[c] for seen, c in zip(self.seen, self.codes, strict=True)])

    def coded(self, rows: Any = slice(None)) -> Floats:
        """Factors × runs."""
        columns = zip(self.axes, self.seen, self.codes[:, rows], strict=True)
        return np.array([axis.coded(seen)[codes] for axis, seen, codes in columns])

    def matrix(self, model: Model, rows: Any = slice(None)) -> Floats:
        """The model's columns, and then those of the blocks."""
        matrix = model.matrix(self.coded(rows))
        if self.blocks == 1:
            return matrix
        return np.hstack([matrix, block_contrasts(self.block_of[rows], self.blocks)])

    def rounding(self) -> list[Floats]:
        return [axis.rounding(seen) for axis, seen in zip(self.axes, self.seen, strict=True)]

    def decompose(self, model: Model) -> Decomposition:
        """Of `matrix`, without the directions that only the rounding of the values keeps apart."""
        width = len(model) + self.blocks - 1
        parts = decompose(lambda rows: self.matrix(model, rows), self.runs, width)
        small = np.flatnonzero(parts.values < _SMALL * np.sqrt(self.runs))
        if not len(small) or self.runs * width * len(self.axes) > 10**9:
            return parts
        directions, base = parts.vectors[small, : len(model)].T, self.coded()
        reach, here = np.zeros((self.runs, len(small))), None
        for factor, rounding in enumerate(self.rounding()):
            if rounding.any():
                here = model.matrix(base) @ directions if here is None else here
                moved = base.copy()
                moved[factor] += rounding[self.codes[factor]]
                reach += abs(model.matrix(moved) @ directions - here)
        kept = np.ones(parts.rank, bool)
        kept[small] = parts.values[small] > np.linalg.norm(reach, axis=0)
        if kept.all():
            return parts
        blur = float(parts.values[~kept].max() / parts.values[kept].min())
        return Decomposition(parts.values[kept], parts.vectors[kept], blur)

    def with_contrasts(self, effects: bool) -> "Points":
        """With the nominal factors coded for reading, or else orthonormally."""
        axes = [
            Categories(a.name, a.texts, a.label, effects) if a.nominal and a.texts else a
            for a in self.axes
        ]
        return self._replace(axes=axes)


def points_at(axes: Sequence[Axis], settings: Floats, block_of: Integers | None = None) -> Points:
    """`settings` is runs × factors, in real units."""
    columns = [np.unique(column, return_inverse=True) for column in settings.T]
    codes = np.array([places for _, places in columns], np.intc)
    blocks = np.zeros(len(settings), np.int64) if block_of is None else block_of
    return Points(list(axes), codes, [seen for seen, _ in columns], blocks)


def even_points(design: Coded, nominal: Sequence[int] = ()) -> Points:
    """For levels that are counted from 0."""
    counts = design.levels.tolist()
    names = design.names or default_names(design.factors)
    axes = [even_axis(names[j], count, j in nominal) for j, count in enumerate(counts)]
    return Points(axes, design.codes, [a.values for a in axes], np.zeros(design.runs, np.int64))


def is_block_name(name: str) -> bool:
    return bool(re.fullmatch(r"blocks?|blk", name.strip().casefold()))


def factor_places(wanted: Any, names: Sequence[str], what: str) -> list[int]:
    """Columns by name, or by position from 0."""
    places = []
    for item in wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]:
        whole = isinstance(item, (int, np.integer)) and not isinstance(item, bool)
        if item not in names and not (whole and 0 <= item < len(names)):
            span = Wording(f"0 to {len(names) - 1}", f"1 to {len(names)}")
            raise ValueError(
                f"{argument(what)} has {item!r}, which is no factor. Give names such as "
                f"{names[0]!r}, or positions from {span}."
            )
        places.append(names.index(item) if isinstance(item, str) else int(item))
    return sorted(set(places))


def _without_blocks(design: Any) -> tuple[Any, Any]:
    """A frame's column of blocks is no factor."""
    names = [name for name in getattr(design, "columns", ()) if is_block_name(str(name))]
    if len(names) != 1 or len(design.columns) < 2:
        return design, getattr(design, "blocks", None)
    return design[[name for name in design.columns if name not in names]], design[names[0]]


def design_points(
    design: Any, levels: Any = None, blocks: Any = None, nominal: Any = None
) -> Points:
    """Any design, with its own spacing. `levels` declares equally spaced levels instead."""
    known = getattr(design, "_points", None)
    design, own_blocks = _without_blocks(design)
    blocks = own_blocks if blocks is None else blocks
    table = as_table(design)
    places = factor_places(
        getattr(design, "nominal", ()) if nominal is None else nominal, table.names, "nominal"
    )
    if levels is not None or stated_counts(design):
        points = even_points(coded(design, levels), places)
    elif known is not None and nominal is None:
        points = known
    else:
        points = _spaced_points(table, places)
    if blocks is None:
        return points
    if np.shape(blocks) != (points.runs,):
        raise ValueError(f"blocks must give one label for each of the {points.runs} runs.")
    labels = np.asarray(blocks)
    labels = labels.astype(str) if labels.dtype == object else labels
    return points._replace(block_of=np.unique(labels, return_inverse=True)[1].astype(np.int64))


def _spaced_points(table: Table, nominal: Sequence[int]) -> Points:
    ranks, distinct = distinct_values(table)
    points = even_points(ranks, nominal)
    for column, seen in distinct.items():
        if column not in nominal and not is_even(seen):
            scale = guess_scale(table.values[:, column].astype(float))
            points.seen[column] = seen.astype(float)
            points.axes[column] = Axis(table.names[column], points.seen[column], scale)
    return points
