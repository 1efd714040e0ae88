"""Keeps settings that are free of the levels to a region, for a search or a picture."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from williams_doe._core.types import Floats
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Region
from williams_doe._runs.rules import shortfall

CLOSE = 1e-9  # of a range or a total
_HALVINGS = 60


def coded_of(axes: Sequence[Axis], settings: Floats) -> Floats:
    """From points × factors in real units, to factors × points."""
    return np.array([axis.coded(values) for axis, values in zip(axes, settings.T, strict=True)])


def settings_of(axes: Sequence[Axis], coded: Floats) -> Floats:
    """The other way. A label's place is whole again."""
    each = zip(axes, coded, strict=True)
    return np.column_stack([np.rint(a.real(x)) if a.texts else a.real(x) for a, x in each])


class Keeper:
    """Settings are points × factors, in real units. Held factors never move."""

    def __init__(self, region: Region, axes: Sequence[Axis], held: Collection[int] = ()) -> None:
        self.region, self.axes, self.held = region, axes, held
        self.rule, self.table = region.between_levels(axes), region.listed.settings(axes)
        self.low, self.high = np.array([(axis.low, axis.high) for axis in axes]).T

    def _in_table_units(self, cells: Floats) -> Floats:
        """A held factor counts for far more, so that the nearest row has its value if any does."""
        factors = self.region.listed.factors
        coded = coded_of([self.axes[j] for j in factors], cells).T
        return coded * [1e6 if j in self.held else 1 for j in factors]

    @cached_property
    def _rows(self) -> tuple[Floats, Any]:
        from scipy.spatial import KDTree

        factors = [*self.region.listed.factors]
        rows = self.table[
            ((self.low[factors] <= self.table) & (self.table <= self.high[factors])).all(axis=1)
        ]
        if not len(rows):
            raise ValueError("No allowed run is within the ranges that were measured.")
        return rows, KDTree(self._in_table_units(rows))

    def _nearest_rows(self, settings: Floats) -> Floats:
        rows, tree = self._rows
        return rows[tree.query(self._in_table_units(settings[:, self.region.listed.factors]))[1]]

    def drawn_in(self, settings: Floats) -> Floats:
        """The nearest blends that add up, and the nearest rows of the table."""
        settings, region = settings.copy(), self.region
        if moving := [j for j in region.components if j not in self.held]:
            amounts, low, high = settings[:, moving], self.low[moving], self.high[moving]
            wanted = region.total - settings[:, region.components].sum(axis=1) + amounts.sum(axis=1)
            shift, step = np.zeros(len(settings)), region.total + high.max()
            for halving in range(_HALVINGS):
                totals = np.clip(amounts + shift[:, None], low, high).sum(axis=1)
                shift += (
                    np.where(
                        abs(wanted - totals) > 1e-15 * region.total, np.sign(wanted - totals), 0
                    )
                    * step
                    / 2 ** (halving + 1)
                )
            settings[:, moving] = np.clip(amounts + shift[:, None], low, high)
        if region.listed.factors:
            moves = np.array([j not in self.held for j in region.listed.factors])
            settings[:, np.array(region.listed.factors)[moves]] = self._nearest_rows(settings)[
                :, moves
            ]
        return settings

    def shortfall(self, settings: Floats, table: bool = True) -> Floats:
        """By point: 0 where it is allowed, and else the more, the farther off."""
        region, found = self.region, shortfall(self.rule, self.axes, settings)
        misses = abs(settings[:, region.components].sum(axis=1) - region.total) / (
            region.total or 1
        )
        if table and region.listed.factors:
            gaps = abs(self._nearest_rows(settings) - settings[:, region.listed.factors])
            misses += (gaps / (self.high - self.low)[[*region.listed.factors]]).sum(axis=1)
        return found + np.where(misses > CLOSE, misses, 0)

    def rounded(self, setting: Floats) -> Floats:
        """A blend that still adds up when it is shown, if it is then still allowed."""
        moving = [j for j in self.region.components if j not in self.held]
        if not moving or self.region.listed.factors:
            return setting
        tidy, digits = setting.copy(), 4 - int(np.ceil(np.log10(self.region.total)))
        inner = [
            j
            for j in moving
            if min(setting[j] - self.low[j], self.high[j] - setting[j]) > 1e-7 * self.region.total
        ]
        tidy[inner] = tidy[inner].round(digits)
        for last in sorted(inner, key=lambda j: -setting[j]):
            found = tidy.copy()
            found[last] = round(
                found[last] + self.region.total - found[[*self.region.components]].sum(), digits + 8
            )
            if ((self.low <= found) & (found <= self.high))[inner].all() and not self.shortfall(
                found[None]
            )[0]:
                return found
        return setting
