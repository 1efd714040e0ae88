"""Finds the confirmation runs among a fit's, and sets them beside what was predicted."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.types import Flags
from williams_doe._runs.origin import Expectation
from williams_doe._runs.runs import Runs

_NEAR = 0.03  # of a range: the error in making a setting


class Confirmation(NamedTuple):
    """The outcome of runs that `confirm` added.

    Attributes
    ----------
    setting : dict
        Every factor, in real units.
    prediction : float
        From the fit that came before these runs.
    interval : tuple of float
        That fit's 95% interval for one new run.
    results : list of float
        Those that have been filled in.
    inside : list of bool
        For each result, whether it lies in the interval.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> table = wd.confirm(data, wd.fit(data), "max").to_dict()
    >>> table["response"][-1] = 8.5
    >>> wd.fit(table).confirmations[0].inside
    [True]
    """

    setting: dict[str, Any]
    prediction: float
    interval: tuple[float, float]
    results: list[float]
    inside: list[bool]


def runs_at(runs: Runs, setting: Mapping[str, Any]) -> Flags:
    found = np.ones(len(runs), bool)
    for axis, coded in zip(runs.axes, runs.coded(), strict=True):
        try:
            wanted = axis.coded(axis.numbers(setting.get(axis.name)))
        except ValueError:  # the factors are no longer those that were planned
            return np.zeros(len(runs), bool)
        found &= abs(coded - wanted) <= (0 if axis.texts else _NEAR * np.ptp(axis.coded_levels))
    return found


def _later_results(runs: Runs, expected: Expectation) -> list[float]:
    """Rows may have been sorted, so the earlier ones are known by their results."""
    results, earlier = (
        runs.responses[0].values[runs_at(runs, expected.setting)].tolist(),
        expected.earlier,
    )
    later = [*(Counter(results) - Counter(earlier)).elements()]
    return later[len(later) - max(len(results) - len(earlier), 0) :]


def confirmations_of(runs: Runs) -> list[Confirmation]:
    """`runs` have one response."""
    found = []
    for expected in runs.origin.expectations:
        if expected.response == runs.responses[0].name:
            (low, high), results = expected.interval, _later_results(runs, expected)
            inside = [low <= result <= high for result in results]
            found.append(
                Confirmation(
                    {**expected.setting}, expected.prediction, (low, high), results, inside
                )
            )
    return found
