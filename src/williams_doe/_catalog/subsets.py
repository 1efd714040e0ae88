"""Lets the search for one factor count serve the next: a design, less its worst column."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from williams_doe._algebra.design import Design, free_design, standard_order
from williams_doe._algebra.sizes import THREE_LEVEL_FAMILIES
from williams_doe._catalog import store
from williams_doe._catalog.entry import CatalogEntry, measure, rank_of
from williams_doe._catalog.jobs import AnyJob, Job
from williams_doe._core.parallel import report_progress
from williams_doe._core.version import VERSION
from williams_doe._criteria.beta import compare_patterns
from williams_doe._criteria.low_orders import gram_seconds

_MOST_SECONDS = 1.0  # for all the subsets of one design


def _subsets(design: Design) -> Iterator[Design]:
    """A regular design keeps its basic columns."""
    if design.generators is None or design.shifts is None:
        for column in range(design.factors):
            matrix = standard_order(np.delete(design.matrix, column, axis=1))
            yield free_design(matrix, design.level_counts[1:], family=design.family)
        return
    basic, maps = design.generators.shape[1], design.permutations
    for row in range(len(design.generators)):
        kept = (np.delete(part, row, axis=0) for part in (design.generators, design.shifts))
        own = None if maps is None else np.delete(maps, basic + row, axis=0)
        yield Design(design.levels, design.family, next(kept), next(kept), own)


def _best_subset(wider: CatalogEntry) -> CatalogEntry | None:
    best, least = None, cast(Sequence[float], ())
    for design in _subsets(wider.design):
        beta = measure(design, 1)
        design = replace(design, optimal=not any(beta))
        rank = rank_of(
            entry := CatalogEntry(design, beta, "subset", wider.seed, wider.effort, VERSION)
        )
        if best is None or compare_patterns(rank, least) < 0:
            best, least = entry, rank
    return best


def _ladders(jobs: Sequence[AnyJob]) -> dict[tuple[int, int, str], dict[int, str]]:
    """By levels, runs and family: the factor counts that were searched, each with its search."""
    found: defaultdict[tuple[int, int, str], dict[int, str]] = defaultdict(dict)
    for job in (job for job in jobs if job.method == "improve"):
        runs, factors = job.size
        if isinstance(job, Job):
            for family in {
                own
                for name in job.families
                for own in ([name] if name else ["williams", "permuted"])
            }:
                found[job.levels, runs, family][factors] = job.searches()[0]
        elif len({*job.shape.level_counts}) == 1 and job.family not in THREE_LEVEL_FAMILIES:
            found[job.shape.level_counts[0], runs, job.family][factors] = job.searches()[0]
    return dict(sorted(found.items()))


def pass_down(connection: sqlite3.Connection, jobs: Sequence[AnyJob]) -> int:
    """From the widest design of each size to the narrowest. Gives how many it bettered."""
    bettered, ladders = 0, _ladders(jobs)
    for done, ((levels, runs, family), searches) in enumerate(ladders.items(), 1):
        counts = [n for n in sorted(searches, reverse=True) if n - 1 in searches and n > 2]
        counts = [n for n in counts if n * gram_seconds(runs, n, 4) < _MOST_SECONDS]
        mark = [f"{family} subsets to {counts[-1]} of {searches[n]}" for n in counts[:1]]
        if store.are_finished(connection, mark):
            continue
        size: dict[str, list[Any]] = {"levels": [levels], "runs": [runs], "family": [family]}
        with store.transaction(connection):
            for count in counts:
                rows = store.select(connection, size | {"factors": [count, count - 1]})
                stored = [store.entry_of(row) for row in rows if row["levels"]]
                if len(stored) == 2 and not stored[0].design.optimal:
                    entry = _best_subset(stored[1])
                    bettered += entry is not None and store.put(connection, entry) == "improved"
            store.mark_finished(connection, mark)
        report_progress("Subsets", done / len(ladders))
    return bettered
