"""The allowed points of a grid: all of them, or an even sample if they are too many.

Factors that no constraint joins are independent, so each group of joined ones is listed by itself.
A group grows one factor at a time, and drops the partial points that cannot be completed.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.repeatable import Stream
from williams_doe._core.types import CInts, Floats, Integers
from williams_doe._regions.compiling import compiled, listed_codes
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Region
from williams_doe._runs.rules import factors_in

_MOST_LISTED_CELLS = 2**22
_SAMPLE, _TRIES = 2**15, 2**16
_MOST_STEPS = 60  # of each sampled point's walk


class Group(NamedTuple):
    factors: list[int]
    codes: CInts  # points × those factors: places among their values
    is_whole: bool


def _joined_factors(region: Region) -> list[list[int]]:
    groups: list[set[int]] = []
    for own in filter(None, [{*region.listed.factors}, *map(factors_in, region.with_mixture)]):
        met = [group for group in groups if group & own]
        groups = [*(group for group in groups if group not in met), own.union(*met)]
    return [sorted(group) for group in groups]


def _nearest_levels(axis: Axis, values: Floats) -> Integers:
    return np.searchsorted((axis.values[1:] + axis.values[:-1]) / 2, values)


def _group(region: Region, axes: Sequence[Axis], factors: list[int]) -> Group:
    rules, random, is_whole = compiled(region, axes, factors), Stream(0), True
    tabled = [j for j in region.listed.factors if j in factors]
    table = listed_codes(region, axes) if tabled else np.zeros((1, 0), np.intc)
    codes = np.full((len(table), len(factors)), -1, np.intc)
    codes[:, [*map(factors.index, tabled)]] = table
    codes = codes[rules.holds(codes)]
    rest = sorted({*factors} - {*tabled}, key=lambda j: (len(axes[j].values), j))
    last = next((j for j in rest[::-1] if j in region.components), None)
    for factor in rest:
        place, count = factors.index(factor), len(axes[factor].values)
        if factor == last:  # the other components leave it one value
            others = [j for j in region.components if j != last]
            amounts = sum(axes[j].values[codes[:, factors.index(j)]] for j in others)
            codes[:, place] = _nearest_levels(axes[factor], region.total - np.asarray(amounts))
        else:
            pairs = len(codes) * count
            is_whole &= pairs * len(factors) <= _MOST_LISTED_CELLS
            is_all = is_whole or pairs <= _TRIES
            tried = (
                np.arange(pairs) if is_all else (random.uniform(_TRIES) * pairs).astype(np.int64)
            )
            codes = codes[tried // count]
            codes[:, place] = tried % count
        codes = codes[rules.holds(codes)]
    if not is_whole and len(codes):
        codes = codes[(random.uniform(_SAMPLE) * len(codes)).astype(np.int64)]
        rules.stir(codes, min(3 * len(factors), _MOST_STEPS), 0)  # many share their first factors
    return Group(factors, codes, is_whole)


class _Grid(tuple[Axis, ...]):
    """Axes that are equal if their levels are."""

    def _key(self) -> tuple[object, ...]:
        return tuple((axis.values.tobytes(), *(axis.texts or ())) for axis in self)

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Grid) and self._key() == other._key()


@functools.lru_cache(maxsize=2)
def _groups(region: Region, grid: _Grid) -> list[Group]:
    return [_group(region, grid, factors) for factors in _joined_factors(region)]


def allowed_groups(region: Region, axes: Sequence[Axis]) -> list[Group]:
    """Some may be empty."""
    return _groups(region, _Grid(axes))


def check_not_empty(region: Region, axes: Sequence[Axis]) -> None:
    for factors, codes, is_whole in allowed_groups(region, axes):
        if not len(codes):
            ranges = [
                f"{a.name} ({listing(a.texts) if a.texts else f'{a.low:g} to {a.high:g}'})"
                for a in (axes[j] for j in factors)
            ]
            raise ValueError(
                f"The region is empty: no run {'meets' if is_whole else 'was found that meets'} "
                f"the constraints at the levels of {listing(ranges, 12)}. Constraints say what is "
                "allowed, in real units. Loosen one, widen a range, or use more levels."
            )


def allowed_sample(region: Region | None, axes: Sequence[Axis], count: int, seed: int) -> Integers:
    """Points × factors, as places among the values. A group's points repeat only when used up."""
    random = Stream(seed)
    places = (random.uniform(count, len(axes)) * [len(a.values) for a in axes]).astype(np.int64)
    for factors, codes, _ in allowed_groups(region, axes) if region else ():
        places[:, factors] = codes[
            random.shuffled(np.arange(max(count, len(codes))))[:count] % len(codes)
        ]
    return places


def middle_point(region: Region, axes: Sequence[Axis]) -> Integers:
    """The allowed point nearest to the mean of them all, as places among the values."""
    places = np.array([(len(axis.values) - 1) // 2 for axis in axes])
    for factors, codes, _ in allowed_groups(region, axes):
        steps = np.array([len(axes[j].values) - 1 for j in factors])
        offsets = (codes - codes.sum(axis=0) / len(codes)) / steps
        places[factors] = codes[np.square(offsets).sum(axis=1).round(12).argmin()]
    return places
