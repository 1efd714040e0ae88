"""Measurements that stand side by side, as two responses: their mean, and their spread."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.wording import argument
from williams_doe._files.door import as_runs
from williams_doe._files.stated import Stated
from williams_doe._runs.runs import Response, Runs

MEAN, SPREAD = "mean", "spread"


def _summaries(repeats: Sequence[Response], runs: Runs) -> dict[str, Response]:
    values = np.ma.masked_invalid([response.values for response in repeats])
    counts, names = values.count(axis=0), [response.name for response in repeats]
    if lines := np.array(runs.origin.lines)[(counts > 0) & (counts < counts.max())].tolist():
        found = f"There are fewer repeats on {runs.origin.lines_text(lines, 12)}."
        warn("missing-results", f"{found} Their means count as much as the others.", columns=names)
    spreads = np.where(counts > 1, values.std(axis=0).filled(np.nan), np.nan)
    spreads *= np.sqrt(counts / np.maximum(counts - 1, 1))
    return {
        MEAN: Response(MEAN, values.mean(axis=0).filled(np.nan)),
        SPREAD: Response(SPREAD, spreads),
    }


def with_repeats(data: Any, stated: Stated, repeats: Sequence[Any]) -> Runs:
    """The stated responses may be `MEAN`, `SPREAD` and other columns."""
    if len(repeats) < 2:
        raise ValueError(f"{argument('repeats')} needs two or more columns, such as y1, y2 and y3.")
    wanted = stated.split_responses or stated.responses
    others = [name for name in wanted if name not in (MEAN, SPREAD)]
    runs = as_runs(data, stated._replace(responses=[*repeats, *others], split_responses=()))
    own, rest = runs.responses[: len(repeats)], runs.responses[len(repeats) :]
    found = _summaries(own, runs) | dict(zip(others, rest, strict=True))
    if SPREAD in wanted and np.isnan(found[SPREAD].values).all():
        raise ValueError(f"No run has two repeats, so there is no spread. Fit only the {MEAN}.")
    names = listing([response.name for response in own], 12)
    note = f"{MEAN} and {SPREAD} are each run's mean and standard deviation of {names}."
    origin = runs.origin._replace(notes=[*runs.origin.notes, note])
    return replace(runs, responses=[found[name] for name in wanted], origin=origin)


def usual_transform(runs: Runs) -> str | None:
    """A standard deviation is skewed, and cannot be negative. `runs` have one response."""
    name, values = runs.responses[0]
    return None if name != SPREAD else "log" if values.min() > 0 else "sqrt"
