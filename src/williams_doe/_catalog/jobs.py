"""The jobs of a build. A job's result depends on nothing but the job, so a build can resume."""

from typing import Any, NamedTuple

from williams_doe._algebra.sizes import FREE, SHIFTED_FAMILIES, criterion_of
from williams_doe._catalog.entry import CatalogEntry, measure
from williams_doe._constructions.candidates import Request, best_candidate
from williams_doe._constructions.construct import request_for
from williams_doe._constructions.effort import Effort, check_effort
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.hypercubes.catalogued import hypercube_request
from williams_doe._constructions.regular.scoring import Size
from williams_doe._constructions.regular.sources import regular_request
from williams_doe._core.checks import listing
from williams_doe._core.limits import check_size
from williams_doe._core.version import VERSION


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

    @property
    def size(self) -> tuple[int, int]:
        return self.levels**self.basic, self.counts[-1]

    def requests(self, effort: Effort) -> list[Request]:
        check_size(*self.size)
        shared: dict[Any, Any] = {}
        return [
            regular_request(
                Size(self.levels, self.basic, count), family, self.method, effort, shared
            )
            for count in self.counts
            for family in self.families
        ]

    def searches(self) -> list[str]:
        """What the file records as finished, one for each size and family."""
        how = "" if self.method == "sequential" else " ".join(map(str, self.settings))
        return [
            f"{VERSION} {self.method} {self.levels} {self.basic} {count} {family} {how}"
            for count in self.counts
            for family in self.families
        ]


class ArrayJob(NamedTuple):
    shape: Shape
    settings: Settings
    method: str = "improve"
    family: str = FREE

    def __str__(self) -> str:
        return f"{self.shape}, {self.family}"

    @property
    def size(self) -> tuple[int, int]:
        return self.shape.runs, self.shape.factors

    def requests(self, effort: Effort) -> list[Request]:
        if criterion_of(self.family):
            return [hypercube_request(*self.size, self.family, effort)]
        return [
            request_for(self.shape.level_counts, self.shape.runs, self.family, self.method, effort)
        ]

    def searches(self) -> list[str]:
        counts = ",".join(map(str, sorted(self.shape.level_counts)))
        how = " ".join(map(str, self.settings))
        return [f"{VERSION} {self.family} {counts} {self.shape.runs} {how}"]


AnyJob = Job | ArrayJob


def run_job(job: AnyJob, workers: int) -> list[CatalogEntry]:
    seed, amount, time_limit = job.settings
    requests = job.requests(check_effort(seed, amount, workers, time_limit))
    # The widest first, as the others can use its work.
    widest = sorted(requests, key=lambda r: (-len(r.level_counts), r.family in SHIFTED_FAMILIES))
    found = {id(request): best_candidate(request) for request in widest}
    return [
        CatalogEntry(
            design, tuple(beta or measure(design, workers)), job.method, seed, amount, VERSION
        )
        for design, beta, *_ in (found[id(request)] for request in requests)
    ]
