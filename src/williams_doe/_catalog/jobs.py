"""The jobs of a build. A job's result depends on nothing but the job, so a build can resume."""

from typing import NamedTuple

from williams_doe._algebra.sizes import FREE
from williams_doe._catalog.entry import CatalogEntry, measure
from williams_doe._constructions.construct import construct
from williams_doe._constructions.effort import Found, check_effort
from williams_doe._constructions.free.search import search_free
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.regular.choice import improve_families
from williams_doe._constructions.regular.exact import exact
from williams_doe._constructions.regular.scoring import Size
from williams_doe._constructions.regular.sequential import sequential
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

    def searches(self) -> list[str]:
        """What the file records as finished, one for each size and family."""
        how = "" if self.method == "sequential" else " ".join(map(str, self.settings))
        return [
            f"{VERSION} {self.method} {self.levels} {self.basic} {count} {family} {how}"
            for count in self.counts
            for family in self.families
        ]


class FreeJob(NamedTuple):
    shape: Shape
    settings: Settings
    method: str = "improve"

    def __str__(self) -> str:
        return f"{self.shape}, {FREE}"

    @property
    def size(self) -> tuple[int, int]:
        return self.shape.runs, self.shape.factors

    def searches(self) -> list[str]:
        counts = ",".join(map(str, sorted(self.shape.level_counts)))
        return [f"{VERSION} {FREE} {counts} {self.shape.runs} {' '.join(map(str, self.settings))}"]


AnyJob = Job | FreeJob


def run_job(job: AnyJob, workers: int) -> list[CatalogEntry]:
    seed, amount, time_limit = job.settings
    effort = check_effort(seed, amount, workers, time_limit)
    if isinstance(job, FreeJob):
        design, pattern = search_free(job.shape, effort)
        return [CatalogEntry(design, tuple(pattern), job.method, seed, amount, VERSION)]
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
