"""Cuts a build into jobs. A job's result depends on nothing but the job, so a build can resume."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from williams_doe._algebra.sizes import capacity, level_rule
from williams_doe._catalog.entry import CatalogEntry, measure
from williams_doe._constructions.construct import (
    check_effort,
    construct,
    improve_families,
    settle_family,
)
from williams_doe._constructions.exact import exact
from williams_doe._constructions.scoring import Found, Size
from williams_doe._constructions.sequential import sequential
from williams_doe._core.checks import listing, one_of, whole_number
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_FACTORS, MAX_LEVELS, MAX_RUNS, check_size
from williams_doe._core.version import VERSION

BUILD_METHODS = ("sequential", "improve", "exact")  # in the order in which they run
MAX_SIZES = 200_000


class Settings(NamedTuple):
    seed: int
    effort: float
    time_limit: float | None


class Job(NamedTuple):
    method: str
    levels: int
    basic: int
    counts: tuple[int, ...]  # of factors; several only for the greedy, whose one pass serves all
    families: tuple[str | None, ...]  # several only for improve, which shares work between them
    settings: Settings

    def __str__(self) -> str:
        span = self.counts[0] if len(self.counts) == 1 else f"{self.counts[0]}-{self.counts[-1]}"
        names = listing([family or "best" for family in self.families])
        runs = self.levels**self.basic
        return f"{self.levels} levels, {runs} runs, {span} factors, {names}, {self.method}"

    def searches(self) -> list[str]:
        """What the file records as finished, one for each size and family."""
        how = "" if self.method == "sequential" else " ".join(map(str, self.settings))
        return [
            f"{VERSION} {self.method} {self.levels} {self.basic} {count} {family} {how}"
            for count in self.counts
            for family in self.families
        ]


def numbers(values: Any, name: str, most: int) -> list[int]:
    """One whole number or several, sorted."""
    found = set()
    for value in values if np.iterable(values) and not isinstance(values, str) else [values]:
        if whole_number(value, name) > most:
            raise LimitError(f"{name} is limited to {most:,}, and {value:,} is past that.")
        found.add(int(value))
    return sorted(found)


def names(values: str | Iterable[Any] | None) -> list[Any]:
    return [values] if values is None or isinstance(values, str) else list(dict.fromkeys(values))


def _pairings(family: Any, method: Any) -> dict[str, list[str | None]]:
    """The families for each method. A pair that has no search is an error only if all are."""
    methods = [one_of(name, "method", BUILD_METHODS) for name in names(method)]
    pairings: dict[str, list[str | None]] = {name: [] for name in BUILD_METHODS if name in methods}
    for wanted in names(family):
        refusals = []
        for name, families in pairings.items():
            try:
                settled = settle_family(wanted, name)
                families += [settled] if settled not in families else []
            except ValueError as error:
                refusals.append(error)
        if refusals and len(refusals) == len(pairings):
            raise refusals[0]
    return pairings


def plan_jobs(
    levels: Any, factors: Any, runs: Any, powers: Any, family: Any, method: Any, settings: Settings
) -> tuple[list[Job], list[str]]:
    """The jobs, and a note on each thing that was asked for and cannot be built."""
    level_counts = numbers(levels, "levels", MAX_LEVELS)
    wanted = None if factors is None else numbers(factors, "factors", MAX_FACTORS)
    run_sizes = None if runs is None else set(numbers(runs, "runs", MAX_RUNS))
    default_powers = [2] if runs is None else range(2, 21)
    basics = numbers(default_powers if powers is None else powers, "powers", 20)
    jobs: list[Job] = []
    skipped: dict[str, set[int]] = {}
    total = 0
    for name, families in _pairings(family, method).items():
        for q in level_counts:
            possible = [f for f in families if level_rule(f)(q)]
            for missing in [f for f in families if f not in possible]:
                which = f" in the {missing} family" if missing else ""
                skipped.setdefault(f"no construction{which}", set()).add(q)
            before = len(jobs)
            for basic in [k for k in basics if run_sizes is None or q**k in run_sizes]:
                for group in [tuple(possible)] if name == "improve" else [(f,) for f in possible]:
                    if group:
                        check_size(q**basic, 1)
                    most = capacity(q, basic, group[0]) if group else 0
                    asked = (
                        range(basic + 1, min(most, MAX_FACTORS) + 1) if wanted is None else wanted
                    )
                    counts = tuple(n for n in asked if basic <= n <= most)
                    total += len(counts)
                    if total > MAX_SIZES:
                        raise LimitError(f"A build is limited to {MAX_SIZES:,} sizes. Split it.")
                    parts = [counts] if name == "sequential" else [(n,) for n in counts]
                    jobs += [Job(name, q, basic, part, group, settings) for part in parts if part]
            if possible and len(jobs) == before:
                skipped.setdefault("no size that fits the runs and factors", set()).add(q)
    notes = [f"{listing(sorted(qs), 30)} levels: {why}" for why, qs in skipped.items()]
    if not jobs:
        raise ValueError(
            f"There is nothing to build ({'; '.join(notes) or 'no sizes were given'}). The methods "
            'sequential and exact need odd primes; method="improve" takes any prime power.'
        )
    return jobs, notes


def run_job(job: Job, workers: int) -> list[CatalogEntry]:
    seed, amount, time_limit = job.settings
    effort = check_effort(seed, amount, workers, time_limit)
    size, family = Size(job.levels, job.basic, job.counts[-1]), job.families[0]
    check_size(size.runs, size.factors)
    if family == "regular" or size.factors == size.basic:  # nothing to search
        designs = [
            construct(job.levels, count, size.runs, family=name, method=job.method)
            for count in job.counts
            for name in job.families
        ]
        measured = [(design, measure(design, workers)) for design in designs]
    else:
        found: list[Found]
        if job.method == "sequential":
            found = sequential(size, family or "williams", list(job.counts), workers)
        elif job.method == "exact":
            found = [exact(size, family or "williams", effort)]
        else:
            found = improve_families(size, list(job.families), effort)
        measured = [(design, (0.0, 0.0, 0.0, float(beta4))) for design, beta4 in found]
    return [
        CatalogEntry(design, beta, job.method, seed, amount, VERSION) for design, beta in measured
    ]
