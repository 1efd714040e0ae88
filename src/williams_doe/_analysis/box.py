"""The greatest value of a quadratic over a box."""

import itertools

import numpy as np

from williams_doe._core.types import Floats

_MOST_FACES = 2_000_000  # 13 factors, if all of them curve downwards
_STARTS, _SWEEPS = 2000, 200


def _values(curvature: Floats, slope: Floats, points: Floats) -> Floats:
    return slope @ points + (points * (curvature @ points)).sum(axis=0)


def _corners(low: Floats, high: Floats) -> Floats:
    bits = np.arange(2 ** len(low)) >> np.arange(len(low))[:, None] & 1
    return np.where(bits, high[:, None], low[:, None])


def _by_faces(curvature: Floats, slope: Floats, low: Floats, high: Floats) -> Floats:
    """A maximum is the top of some face on which the quadratic is concave, or else a corner."""
    best, greatest = low, -np.inf
    downward = np.flatnonzero(np.diag(curvature) < 0).tolist()
    for size in range(len(downward) + 1):
        for chosen in itertools.combinations(downward, size):
            free = np.isin(np.arange(len(slope)), chosen)
            within = curvature[np.ix_(free, free)]
            if size and np.linalg.eigvalsh(within)[-1] >= 1e-12 * within.diagonal().min():
                continue
            points = np.empty((len(slope), 2 ** (len(slope) - size)))
            points[~free] = _corners(low[~free], high[~free])
            pull = slope[free, None] / 2 + curvature[np.ix_(free, ~free)] @ points[~free]
            # A top outside its face is moved into it: no worse a candidate than any other point.
            points[free] = np.clip(
                np.linalg.solve(-within, pull), low[free, None], high[free, None]
            )
            values = _values(curvature, slope, points)
            if values.max() > greatest:
                best, greatest = points[:, values.argmax()], values.max()
    return best


def _by_climbing(
    curvature: Floats, slope: Floats, low: Floats, high: Floats, starts: int
) -> Floats:
    """One factor at a time, each to its exact best, from many corners at once."""
    bits = np.random.PCG64(0).random_raw((len(slope), starts)) & np.uint64(1)
    points = np.where(bits, high[:, None], low[:, None])
    for _ in range(_SWEEPS * (1 + 50 * (starts == 1))):
        before = points.copy()
        for j, bend in enumerate(np.diag(curvature).tolist()):
            pull = slope[j] + 2 * (curvature[j] @ points - bend * points[j])
            if bend < 0:
                points[j] = np.clip(pull / (-2 * bend), low[j], high[j])
            else:
                points[j] = np.where(pull + bend * (low[j] + high[j]) > 0, high[j], low[j])
        if abs(points - before).max() < 1e-12:
            break
    return points[:, _values(curvature, slope, points).argmax()]


def box_maximum(curvature: Floats, slope: Floats, low: Floats, high: Floats) -> tuple[Floats, bool]:
    """Where slope x + x' curvature x is greatest, and whether that is certain."""
    best, certain = np.zeros(len(slope)), True
    # Factors that share no product are separate problems.
    linked = (curvature != 0) | np.eye(len(slope), dtype=bool)
    for _ in range(len(slope).bit_length()):
        linked = linked @ linked
    for own in (row for first, row in enumerate(linked) if row.argmax() == first):
        part = curvature[np.ix_(own, own)], slope[own], low[own], high[own]
        downward = int((np.diag(part[0]) < 0).sum())
        if 3**downward * 2 ** (int(own.sum()) - downward) <= _MOST_FACES:
            best[own] = _by_faces(*part)
        else:
            concave = bool(np.linalg.eigvalsh(part[0])[-1] < 0)  # then any top is the highest
            best[own] = _by_climbing(*part, 1 if concave else _STARTS)
            certain &= concave
    return best, certain
