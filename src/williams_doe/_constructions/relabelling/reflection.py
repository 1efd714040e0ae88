"""Finds labels under which an array is mirror-symmetric, if it has any."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from williams_doe._core.types import CInts
from williams_doe._criteria.symmetry import mirror_order
from williams_doe._runs.coding import Coded

_BUDGET_CELLS = 10**8
_MAX_NODES = 3000


def _labels_for(design: Coded, images: CInts) -> CInts:
    """Labels that put each level and its image at the same distance from the middle."""
    labels = np.zeros_like(images)
    for row, image, levels in zip(labels, images, design.levels.tolist(), strict=True):
        leaders = np.flatnonzero(image[:levels] > np.arange(levels))
        row[:levels] = levels // 2
        row[leaders] = np.arange(len(leaders))
        row[image[leaders]] = levels - 1 - row[leaders]
    return labels


def mirror_labels(design: Coded) -> CInts | None:
    """Backtracking over which run mirrors which. None if it finds none within its budget."""
    codes, columns = design.codes, np.arange(design.factors)[:, None]
    real = np.arange(design.levels.max()) < design.levels[:, None]

    def extensions(images: CInts) -> Iterator[CInts]:
        """Pair the run of which most is known, but not all, with each run that could mirror it."""
        wanted = images[columns, codes]
        known = (wanted >= 0).sum(axis=0)
        run = int(np.where(known < design.factors, known, -1).argmax())
        has_middle = (images == np.arange(images.shape[1])).any(axis=1) | (design.levels % 2 == 0)
        open_pair = (wanted < 0) & ~((codes == codes[:, [run]]) & has_middle[:, None])
        fits = np.where(wanted[:, [run]] >= 0, codes == wanted[:, [run]], open_pair).all(axis=0)
        for partner in np.flatnonzero(fits):
            extended = images.copy()
            extended[columns, codes[:, [run]]] = codes[:, [partner]]
            extended[columns, codes[:, [partner]]] = codes[:, [run]]
            yield extended

    def rows(table: Any) -> set[bytes]:
        return set(np.ascontiguousarray(table.T).view(f"V{4 * design.factors}")[:, 0].tolist())

    present = rows(codes)
    stack = [extensions(np.where(real, -1, np.intc(2**30)).astype(np.intc))]
    for _ in range(min(_MAX_NODES, _BUDGET_CELLS // codes.size)):
        while stack and (images := next(stack[-1], None)) is None:
            stack.pop()
        if not stack or images is None:
            return None
        reflected = images[columns, codes]
        if not rows(reflected[:, (reflected >= 0).all(axis=0)]) <= present:
            continue
        if (images >= 0).all():
            labels = _labels_for(design, images)
            if mirror_order(design._replace(codes=labels[columns, codes])) is not None:
                return labels
        else:
            stack.append(extensions(images))
    return None
