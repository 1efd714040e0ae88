"""The values that new runs take, in the gaps between those of earlier runs."""

import heapq

import numpy as np

from williams_doe._core.repeatable import Stream
from williams_doe._core.types import Floats, Integers

_MARGIN = 0.05  # of a cell, so that rounding cannot move a value out of it
_WIDE = 0.75  # of the widest gap: any such will do for a lone run
_CANDIDATE_WORK = 2**24


def _bounding(old: Floats, total: int) -> Floats:
    """Sorted, between two neighbours that are half a cell outside the range."""
    return np.concatenate([[-0.5 / total], np.sort(old), [1 + 0.5 / total]])


def gap_values(old: Floats, count: int) -> Floats:
    """Sorted. With a cell for each run, old or new, they take empty cells, in the widest gaps."""
    total = len(old) + count
    edges = _bounding(old, total) * total
    cells = np.floor(edges + 1e-9).astype(np.int64)
    cells[1:-1] = np.minimum(cells[1:-1], total - 1)
    widths, empty = np.diff(edges), np.maximum(np.diff(cells) - 1, 0)
    taken = np.zeros(len(widths), np.int64)
    heapq.heapify(queue := [(-widths[gap], gap) for gap in np.flatnonzero(empty)])
    for _ in range(count):
        _, gap = heapq.heappop(queue)
        taken[gap] += 1
        if taken[gap] < empty[gap]:
            heapq.heappush(queue, (-widths[gap] / (taken[gap] + 1), gap))
    gaps = np.repeat(np.arange(len(widths)), taken)
    ranks, parts = np.arange(count) - np.searchsorted(gaps, gaps) + 1, taken[gaps] + 1
    cell = cells[gaps] + 1 + ranks * empty[gaps] // parts
    even = edges[gaps] + widths[gaps] * ranks / parts
    return np.clip(even, cell + _MARGIN, cell + 1 - _MARGIN) / total


def least_used(old: Integers, levels: int, count: int) -> Integers:
    """Sorted. Among levels that are used equally, they are evenly spread."""
    used = np.bincount(old, minlength=levels)
    added = np.zeros(levels, np.int64)
    while (left := count - added.sum()) > 0:
        least = np.flatnonzero(used + added == (used + added).min())
        left = min(left, len(least))
        added[least[(2 * np.arange(left) + 1) * len(least) // (2 * left)]] += 1
    return np.repeat(np.arange(levels), added)


def lone_runs(old: Floats, count: int, seed: int) -> Floats:
    """Factors × runs. Each in turn is the farthest from all before it, of many in wide gaps.

    A few runs have too few arrangements to keep away by, so their values must be chosen too.
    """
    random, points = Stream(seed), old
    tries = int(np.clip(_CANDIDATE_WORK // (old.size * count), 16, 4096))
    for _ in range(count):
        candidates, distances = [], np.zeros((tries, points.shape[1]))
        for values in points:
            edges = _bounding(values, old.shape[1] + count)
            middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            wide = middles[widths >= _WIDE * widths.max()].clip(0, 1)
            candidates.append(wide[(random.uniform(tries) * len(wide)).astype(np.int64)])
            distances += np.square(candidates[-1][:, None] - values)
        points = np.column_stack([points, np.array(candidates)[:, distances.min(axis=1).argmax()]])
    return points[:, old.shape[1] :]
