"""Runs a build's jobs on an executor, and commits each result as it arrives."""

import contextlib
import itertools
import queue
import sqlite3
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from williams_doe._catalog import remote, store
from williams_doe._catalog.entry import CatalogEntry
from williams_doe._catalog.jobs import AnyJob, run_job
from williams_doe._catalog.subsets import pass_down
from williams_doe._core.parallel import cancellation, report_progress

_OUT_A_THREAD, _OUT_ON_A_CLUSTER = 128, 4096  # jobs


@dataclass(frozen=True)
class CatalogReport:
    """What a build or a merge did.

    Attributes
    ----------
    added, improved, proven, kept : int
        How many designs were new, better than those stored, newly proven, or none of these.
    resumed : int
        How many jobs an earlier build had finished.
    skipped, failed : tuple of str
        A message for each size that has no construction, and for each job that failed.
    from_wider : int
        How many were then bettered by columns of the design with one more factor.

    Examples
    --------
    >>> import williams_doe as wd
    >>> len(wd.Catalog("mine.sqlite").build([5, 6]).skipped)
    1
    """

    added: int = 0
    improved: int = 0
    proven: int = 0
    kept: int = 0
    resumed: int = 0
    skipped: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    from_wider: int = 0

    def __str__(self) -> str:
        lines = [
            f"{self.added} designs added, {self.improved} improved, {self.proven} newly proven, "
            f"{self.kept} no better than those stored."
        ]
        lines += [f"{self.from_wider} were bettered by columns of wider ones."] * bool(
            self.from_wider
        )
        lines += [f"{self.resumed} jobs were already finished."] if self.resumed else []
        lines += [f"Skipped {note}." for note in self.skipped]
        return "\n".join(lines + [f"Failed: {note}" for note in self.failed])


@contextlib.contextmanager
def _own_threads(workers: int) -> Iterator[Executor]:
    """The kernels release the GIL, so threads use every core, and die with their process."""
    cancelled = threading.Event()
    with ThreadPoolExecutor(workers, initializer=cancellation.set, initargs=(cancelled,)) as pool:
        try:
            yield pool
        finally:
            cancelled.set()


def _submit(pool: Executor, threads: int | None, job: AnyJob) -> Future[list[CatalogEntry]]:
    """With no count of threads, the pool is the caller's, and may be on other machines."""
    return remote.submit(pool, job) if threads is None else pool.submit(run_job, job, threads)


def _outcomes(
    submit: Callable[[AnyJob], Future[list[CatalogEntry]]], jobs: list[AnyJob], most: int
) -> Generator[list[tuple[AnyJob, list[CatalogEntry] | BaseException]], None, None]:
    """Whatever has finished since last time, each job with its result or its error.

    At `most` so many are out at a time, so that results cannot pile up before the disk.
    """
    arrived: queue.SimpleQueue[Future[list[CatalogEntry]]] = queue.SimpleQueue()
    running: dict[Future[list[CatalogEntry]], AnyJob] = {}
    unsent = deque(jobs)
    try:
        while running or unsent:
            while unsent and len(running) < most:
                try:
                    future = submit(job := unsent.popleft())
                except RuntimeError as error:  # a broken pool: keep what it had finished
                    yield [(job, error)]
                    continue
                running[future] = job
                future.add_done_callback(arrived.put)
            ready = []
            with contextlib.suppress(queue.Empty):
                ready = [arrived.get(timeout=0.1)]
                ready += [arrived.get() for _ in range(arrived.qsize())]
            yield [(running.pop(future), _result(future)) for future in ready]
    finally:
        for future in running:
            future.cancel()


def _result(future: Future[list[CatalogEntry]]) -> list[CatalogEntry] | BaseException:
    if future.cancelled():
        return RuntimeError("the job was cancelled")
    return remote.vetted(future.exception() or future.result())


def run_build(
    connection: sqlite3.Connection,
    jobs: list[AnyJob],
    skipped: list[str],
    executor: Executor | None,
    workers: int,
) -> CatalogReport:
    waiting = [job for job in jobs if not store.are_finished(connection, job.searches())]
    verdicts: Counter[str] = Counter()
    failed, done = [], 0
    with contextlib.nullcontext(executor) if executor else _own_threads(workers) as pool:
        # One method at a time, so that which of two equal designs is kept never rests on timing.
        for _, group in itertools.groupby(waiting, lambda job: job.method):
            # Largest first, so that no long job is left to run alone at the end.
            batch = sorted(group, key=lambda job: job.size, reverse=True)
            threads = max(1, workers // len(batch))
            submit = partial(_submit, pool, None if executor else threads)
            with contextlib.closing(
                _outcomes(submit, batch, _OUT_ON_A_CLUSTER if executor else _OUT_A_THREAD * workers)
            ) as outcomes:
                for ready in outcomes:
                    entries, searches = [], []
                    for job, result in ready:
                        if isinstance(result, BaseException):
                            failed.append(f"{job}: {str(result) or type(result).__name__}")
                        else:
                            entries += result
                            searches += job.searches()
                    if searches:  # one commit for all, since each waits for the disk
                        verdicts.update(store.offer(connection, entries, searches))
                    done += len(ready)
                    report_progress("Catalogue", done / len(waiting))
    return CatalogReport(
        **verdicts,
        resumed=len(jobs) - len(waiting),
        skipped=tuple(skipped),
        failed=tuple(failed),
        from_wider=0 if failed else pass_down(connection, jobs),
    )
