"""Figures with no more digits than they deserve."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from williams_doe._core.tables import shown
from williams_doe._regions.keeping import CLOSE, Keeper
from williams_doe._runs.region import Region
from williams_doe._runs.runs import Runs

_MOST_FURTHER_DIGITS, _MOST_TRIED_BOTH_WAYS = 4, 10


def figure(value: float, error: float = math.nan, sign: str = "") -> str:
    """To the second digit of its error, or with none, to five digits."""
    if not (error > 1e-7 * abs(value) and 1e-300 < error < 1e300):
        return f"{value + 0.0:{sign}.5g}"
    decimals = 1 - math.floor(math.log10(error))
    if -5 < decimals < 8:
        return f"{round(value, decimals) + 0.0:{sign}.{max(decimals, 0)}f}"
    return f"{value:{sign}.{2 + max(0, int(math.log10(abs(value) / error or 1)))}g}"


def with_interval(value: float, low: float, high: float, unit: str = "") -> str:
    """Such as "85.4 (82.1 to 88.7)"."""
    error = min(value - low, high - value) or (high - low) / 2
    if not error > 1e-7 * abs(value):
        return f"{figure(value)} {unit}".rstrip()
    amount = f"{figure(value, error)} {unit}".rstrip()
    return f"{amount} ({figure(low, error)} to {figure(high, error)})"


def p_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else "<0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def _roundings(value: float, step: float, both: bool) -> list[float]:
    counts = {math.floor(value / step), math.ceil(value / step)} if both else {round(value / step)}
    return [float(f"{count * step:.13g}") for count in sorted(counts)]


def tidy_setting(
    runs: Runs,
    location: Mapping[str, Any],
    exact: Collection[str] = (),
    steps: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """The nearest round setting that is still allowed. The `exact` factors stay as they are."""
    axes, region = runs.axes, runs.region or Region()
    start = np.array([axis.numbers(location[axis.name])[0] for axis in axes])
    stays = [
        bool(a.texts)
        or a.name in exact
        or start[j] in (a.low, a.high)
        or j in region.listed.factors
        for j, a in enumerate(axes)
    ]
    keeper, both = Keeper(region, axes), region.factors[:_MOST_TRIED_BOTH_WAYS]
    blend = max((axes[j].decimals(start[j]) for j in region.components), default=0)
    for further in range(_MOST_FURTHER_DIGITS + 1):
        choices = []
        for j, (axis, value) in enumerate(zip(axes, start.tolist(), strict=True)):
            decimals = 0 if stays[j] else blend if axis.component else axis.decimals(value)
            step = (steps or {}).get(axis.name) if further < _MOST_FURTHER_DIGITS else None
            step = step or 10.0 ** -(decimals + further * (j in region.factors))
            found = [value] if stays[j] else _roundings(value, step, j in both)
            choices.append(found if stays[j] else np.clip(found, axis.low, axis.high).tolist())
        points = np.array([*itertools.product(*choices)])
        if len(points := points[keeper.shortfall(points, False) <= CLOSE]):
            misses = np.square((points - start) / (keeper.high - keeper.low)).sum(axis=1)
            start = points[misses.argmin()]
            break
    return {axis.name: axis.shown(value) for axis, value in zip(axes, start.tolist(), strict=True)}


def setting_text(runs: Runs, setting: Mapping[str, Any]) -> str:
    """Such as "dose 8.1 µM, medium agar"."""
    units = {axis.name: axis.unit for axis in runs.axes}
    return ", ".join(f"{n} {shown(v, 10)} {units.get(n, '')}".rstrip() for n, v in setting.items())
