"""Finds the columns that add up to a constant, as a mixture's components do."""

import itertools

import numpy as np

from williams_doe._core.types import Floats

MOST_COLUMNS = 60
_WEIGHED = 0.1  # of the widest range: how far amounts as they were weighed may miss their total
_ROUNDED = 0.025  # of the widest range: thirds that are written as 0.33 miss their total by 0.01


def _total(amounts: Floats) -> float | None:
    """The roundest that fits."""
    (runs, count), totals, widths = amounts.shape, amounts.sum(axis=1), np.ptp(amounts, axis=0)
    if (
        count < 2
        or runs <= count
        or np.ptp(totals) > min(_ROUNDED * widths.max(), widths.min() / 8)
    ):
        return None
    roundings = [float(f"{np.median(totals):.{digits}g}") for digits in range(1, 14)]
    total = next(
        t for t in roundings if abs(t - totals).max() <= 1.001 * np.ptp(totals) + 1e-12 * t
    )
    is_two_level = all(len(np.unique(column)) == 2 for column in amounts.T)
    # Columns of two levels add up by chance, or because a design confounds them.
    return None if is_two_level and (count == 2 or total not in (1, 100)) else total


def find_mixture(settings: Floats) -> tuple[list[int], float] | None:
    """Of runs × columns, in which NaN marks a column that cannot be a component."""
    with np.errstate(all="ignore"):
        widths = np.ptp(settings, axis=0)
    usable = np.flatnonzero((widths > 1e-100) & (widths < 1e100) & (settings.min(axis=0) >= 0))
    if not 1 < len(usable) <= MOST_COLUMNS:
        return None
    if total := _total(settings[:, usable]):
        return usable.tolist(), total
    if len(settings) <= len(usable):
        return None
    scaled = (settings[:, usable] - settings[:, usable].mean(axis=0)) / widths[usable]
    flattest = np.linalg.svd(scaled, False)[2][-1]
    weights = flattest / widths[usable]
    chosen = usable[abs(weights / weights[abs(flattest).argmax()] - 1) < 0.5]
    return (chosen.tolist(), total) if (total := _total(settings[:, chosen])) else None


def near_mixture(settings: Floats) -> tuple[list[int], float] | None:
    """Neighbouring columns that nearly add up, as weighed amounts do; or but for a typing error."""
    if settings.shape[1] > MOST_COLUMNS or len(settings) < 7:
        return None
    for first, last in itertools.combinations(range(settings.shape[1]), 2):
        amounts = settings[:, first : last + 1]
        if last - first < 2 or not 0 <= amounts.min() < amounts.max() < 1e100:
            continue
        total = float(f"{np.median(amounts.sum(axis=1)):.2g}")
        misses = abs(amounts.sum(axis=1) - total)
        kept = np.argsort(misses)[: -max(1, len(misses) // 10)]
        widths = np.ptp(amounts[kept], axis=0)
        if misses[kept].max() < min(_WEIGHED * widths.max(), widths.min() / 4):
            return [*range(first, last + 1)], total
    return None
