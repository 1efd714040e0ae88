"""Builds each kind of design for some factors, and marks the best for each purpose."""

import math
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from williams_doe._core.checks import several, whole_number
from williams_doe._core.errors import LimitError
from williams_doe._core.notices import about, silenced, withheld
from williams_doe._core.parallel import worker_count
from williams_doe._core.types import Constraints, PathLike
from williams_doe._core.wording import argument
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._evaluation.abilities import NONE, SLIGHT, confounding, degree
from williams_doe._evaluation.comparison import EXPLORING, MAPPING, SCREENING, Comparison, Option
from williams_doe._evaluation.coverage import largest_gap, prediction_error
from williams_doe._evaluation.detection import detected, told_effects
from williams_doe._evaluation.kinds import (
    NEARBY,
    NEVER_TOO_LARGE,
    built,
    flags_of,
    kinds,
    quick_effort,
)
from williams_doe._experiment.conditions import region_for, with_hard
from williams_doe._experiment.factor_lists import Factors, as_factors
from williams_doe._experiment.factors import Factor
from williams_doe._experiment.planning import run_sheet
from williams_doe._experiment.sheet import RunSheet, standing
from williams_doe._files.designs import read_design
from williams_doe._files.regions import constraint_items
from williams_doe._runs.runs import DesignLike

MAX_RUNS, MAX_FACTORS = 512, 50
_BLIND = 1.3  # counts against two levels, which miss a factor whose best is in the middle
_SAME = 0.03  # figures that differ by less count as equal, and the earlier design is kept
Designs = Mapping[str, DesignLike | PathLike] | Iterable[DesignLike | PathLike] | PathLike


def _option(name: str, sheet: RunSheet, arguments: dict[str, Any], start: str) -> Option:
    runs, names = standing(sheet).runs, [factor.name for factor in sheet.factors]
    ranged = [factor.values is None and factor.levels is None for factor in sheet.factors]
    found = None if any(axis.component for axis in runs.axes) else confounding(runs)
    words = "-" if not found else "no" if found.worst < NONE else degree(found.worst)
    is_blind = any(free and axis.levels < 3 for free, axis in zip(ranged, runs.axes, strict=True))
    verdict = quick_verdict(runs)
    is_whole = bool(verdict.estimable) and not (verdict.poor or is_blind)
    shown = {
        k: v if k != "design" or isinstance(v, str) else "DESIGN.csv" for k, v in arguments.items()
    }
    return Option(
        name, len(runs), max(map(len, runs.seen)),
        *detected(told_effects(sheet, sheet.detectable_effects()), names),
        words, found and found.worst, is_whole,
        prediction_error(runs, ranged) if is_whole and verdict.mean_variance else None,
        largest_gap(runs, ranged), [], " ".join([start, *flags_of(shown)]), arguments, sheet,
    )  # fmt: skip


def _ours(
    factors: list[Factor], runs: int, given: dict[str, Any], start: str, workers: int | None
) -> Iterator[Option]:
    effort, seen = quick_effort(len(factors), runs), list[Any]()
    for name, tries in kinds(factors, runs, bool(given) or any(f.hard for f in factors), workers):
        for arguments in (each | given | effort for each in tries):
            if (sheet := built(factors, arguments, workers)) is None:
                continue
            rows = sorted(standing(sheet).runs.settings.tolist())
            if rows not in seen and (len(sheet) <= NEARBY * runs or name in NEVER_TOO_LARGE):
                seen.append(rows)
                yield _option(name, sheet, arguments, start)
            break


def _own(
    factors: list[Factor], designs: Any, given: dict[str, Any], start: str
) -> Iterator[Option]:
    is_one = isinstance(designs, str | os.PathLike) or not isinstance(
        designs, Mapping | list | tuple
    )
    listed = [designs] if is_one else designs
    named = listed.items() if isinstance(listed, Mapping) else ((None, each) for each in listed)
    for number, (name, design) in enumerate(named, 1):
        path = os.fspath(design) if isinstance(design, str | os.PathLike) else None
        name = str(name or path or f"your design {number}")
        with about(name), withheld("not-estimable"):
            array = read_design(path) if path else design
            sheet = run_sheet(factors, design=array, **given, seed=0)
        yield _option(name, sheet, {"design": path or design} | given, start)


def _ranks(option: Option) -> dict[str, tuple[tuple[bool, ...], float | None]]:
    """For each purpose: what counts against it, the worst first; and then its figure."""
    is_mixed = (option.max_correlation or 0) > SLIGHT and not option.whole_surface
    runs = standing(option.sheet).runs
    is_blind = option.levels < 3 and any(f.values is None for f in option.sheet.factors)
    is_untested = option.main_effect is None and not any(axis.component for axis in runs.axes)
    return {
        SCREENING: ((is_mixed,), option.main_effect and option.main_effect * _BLIND**is_blind),
        MAPPING: ((is_untested,), option.prediction_error),
        EXPLORING: ((), option.gap),
    }


def _marked(options: list[Option], budget: int) -> list[Option]:
    ranks, chosen = [*map(_ranks, options)], dict[str, int]()
    for use in ranks[0]:
        keys = {
            place: ((max(options[place].runs - budget, 0), *own[use][0]), figure)
            for place, own in enumerate(ranks)
            if (figure := own[use][1]) is not None
        }
        faults, least = min(keys.values(), default=((), math.inf))
        close = (p for p, key in keys.items() if key[0] == faults and key[1] <= least * (1 + _SAME))
        if use == EXPLORING:  # more levels show more of a shape
            close = (p for p in sorted(close, key=lambda p: -options[p].levels))
        chosen[use] = next(close, -1)
    return [
        replace(option, best_for=[use for use, best in chosen.items() if best == place])
        for place, option in enumerate(options)
    ]


def comparison_of(
    factors: list[Factor],
    runs: int,
    designs: Any,
    constraints: Any,
    hard: Any,
    start: str,
    workers: int | None,
) -> Comparison:
    """`start` begins each command."""
    runs, workers = whole_number(runs, "runs", 2), worker_count(workers)
    if runs > MAX_RUNS or len(factors) > MAX_FACTORS:
        raise LimitError(
            f"A comparison is limited to {MAX_RUNS} runs and {MAX_FACTORS} factors. Make each "
            "sheet "
            "by itself."
        )
    region_for(with_hard(factors, hard), constraints)  # so that their errors are not passed over
    given: dict[str, Any] = {
        "constraints": constraint_items(constraints),
        "hard": [] if hard is None else several(hard),
    }
    given = {name: value for name, value in given.items() if value}
    options = [] if designs is None else [*_own(factors, designs, given, start)]
    options += _ours(factors, runs, given, start, workers)
    if not options:
        with silenced():
            run_sheet(factors, runs=runs, **given)  # whose error has the cause
        raise ValueError(f"No design was found. Give more {argument('runs')}.")
    options.sort(key=lambda option: option.runs > runs)
    return Comparison(_marked(options, runs), runs)


def command_start(table: Any) -> str:
    name = os.fspath(table) if isinstance(table, str | os.PathLike) else "FACTORS.csv"
    return f"williams-doe sheet {shlex.quote(f'./{name}' if name[:1] == '-' != name else name)}"


def compare(
    factors: Factors,
    runs: int,
    *,
    designs: Designs | DesignLike | None = None,
    constraints: Constraints | None = None,
    hard: str | Iterable[str] | None = None,
    workers: int | None = None,
) -> Comparison:
    """Build each kind of design that suits some factors, and say which is best for what.

    Parameters
    ----------
    factors : list of Factor, dict, DataFrame or path
        As in `run_sheet`.
    runs : int
        The budget. Useful sizes near it are shown too.
    designs : design, path, or a list or dict of those, optional
        Your own, as `run_sheet` takes a design. The keys of a dict are their names.
    constraints : str, table, path, or a list of those, optional
        As in `run_sheet`.
    hard : str or sequence of str, optional
        As in `run_sheet`.
    workers : int, optional
        Threads; None uses every core. The result does not depend on it.

    Returns
    -------
    Comparison
        Print it for the table.

    Examples
    --------
    >>> import williams_doe as wd
    >>> options = wd.compare({"heat": (20, 80), "time": (5, 15), "dose": (1, 100, "log")}, 15)
    >>> sheet = options.best["mapping"].sheet
    >>> len(sheet)
    15
    """
    start = command_start(factors)
    return comparison_of(as_factors(factors), runs, designs, constraints, hard, start, workers)
