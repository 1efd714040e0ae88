"""What a relabelling may have cost, which β does not show."""

import numpy as np

from williams_doe._core.notices import Notice
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._runs.coding import Coded
from williams_doe._runs.runs import Runs, runs_on

_MUCH_WORSE = 1.5  # a ratio of mean variances


def _reach(runs: Runs) -> float:
    """The greatest distance of a run from the centre, where each range goes from -1 to 1."""
    coded = runs.coded()
    low, high = coded.min(axis=1, keepdims=True), coded.max(axis=1, keepdims=True)
    return float(np.linalg.norm((2 * coded - low - high) / (high - low), axis=0).max())


def side_effects(before: Runs, ranks: Coded) -> list[Notice]:
    """`ranks` are those of the relabelled design."""
    settings = np.column_stack([seen[c] for seen, c in zip(before.seen, ranks.codes, strict=True)])
    after, found = runs_on(before.axes, settings, before.block_of), []
    # A balanced array is made for the whole cube. Other designs keep to a region within it.
    balanced = all(np.ptp(np.bincount(column)) <= 1 for column in before.codes)
    even = all(axis.is_exact for axis in before.axes)
    if not (balanced and even) and _reach(after) > 1.01 * _reach(before):
        found.append(
            f"Relabelling moved runs out of the design's region: the farthest is now "
            f"{_reach(after) / _reach(before):.2f} times as far from the centre."
        )
    old, new = quick_verdict(before), quick_verdict(after)
    if old.estimable and new.estimable is False:
        found.append("Relabelling has harmed the second-order model, which is no longer estimable.")
    elif old.mean_variance and (new.mean_variance or 0) > _MUCH_WORSE * old.mean_variance:
        found.append(
            "Relabelling has harmed the second-order model: its mean variance rose from "
            f"{old.mean_variance:.4g} to {new.mean_variance:.4g}."
        )
    return [Notice("relabelling-harm", sentence) for sentence in found]
