"""Two workers against one, on each kind of search, at a size that takes over a second."""

import subprocess
import sys
import time

import numpy as np
import pytest

import williams_doe as wd

pytestmark = pytest.mark.filterwarnings("ignore::williams_doe.DesignWarning")
RANDOM = np.random.default_rng(0)
WIDE, NARROW = RANDOM.integers(31, size=(24_000, 120)), RANDOM.integers(9, size=(100, 8))
RANGES = dict.fromkeys("abcdefg", (0, 10))
SEARCH = {"method": "improve", "seed": 1}
JOBS = {
    "sequential": lambda **w: wd.construct(167, 168, method="sequential", **w),
    "improve": lambda **w: wd.construct(31, 20, family="williams", effort=3, **SEARCH, **w),
    "permuted": lambda **w: wd.construct(16, 12, effort=2, **SEARCH, **w),
    "exact": lambda **w: wd.construct(13, 14, method="exact", **w),
    "free": lambda **w: wd.construct(11, 8, family="free", effort=1, **SEARCH, **w),
    "free, many factors": lambda **w: wd.construct(5, 20, 80, family="free", **SEARCH, **w),
    "free, 600 runs": lambda **w: wd.construct(6, 40, 600, family="free", **SEARCH, **w),
    "fraction": lambda **w: wd.construct(2, 40, 256, effort=2, **SEARCH, **w),
    "screening": lambda **w: wd.construct(3, 41, 83, family="screening", effort=3, seed=1, **w),
    "for a model": lambda **w: wd.construct(5, 12, 120, model="full", **w),
    "region": lambda **w: wd.run_sheet(RANGES, runs=50, constraints="a+b<12", seed=1, **w),
    "split plots": lambda **w: wd.run_sheet(RANGES, runs=60, hard="a", effort=2, seed=1, **w),
    "spread family": lambda **w: wd.construct(11, 8, family="spread", seed=1, **w),
    "maximin": lambda **w: wd.lhd(200, 20, criterion="maximin", seed=1, **w),
    "prediction": lambda **w: wd.lhd(200, 20, criterion="prediction", **w),
    "hypercube, 1000 runs": lambda **w: wd.lhd(1000, 20, effort=0.4, **w),
    "permute_levels": lambda **w: wd.permute_levels(NARROW, effort=2, **w),
    "β": lambda **w: wd.beta_pattern(WIDE, **w),
    "Mm_s": lambda **w: wd.projection_maximin(wd.construct(19, 20, method="sequential"), **w),
}


@pytest.mark.parametrize("job", JOBS)
def test_two_workers(job, timed, report, two_cores):
    """Of the quickest calls, since a neighbour on either core can only slow one down."""
    taken = {1: [], 2: []}

    def call(workers):
        start, used = time.perf_counter(), time.process_time()
        JOBS[job](workers=workers)
        taken[workers].append((time.perf_counter() - start, time.process_time() - used))

    timed(lambda: (call(2), call(1)), 3)
    (one, _), (two, busy) = min(taken[1]), min(taken[2])
    report(f"two workers against one, {job}", one / two, "×", at_least=1.7, seconds=two)
    report(f"cores kept busy, {job}", busy / two)


def test_the_machine(raced, report, two_cores):
    """Two processes that share nothing show the most that the two cores can give."""
    script = "import williams_doe as wd; wd.lhd(200, 20, workers=1)"

    def together(count):
        started = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(count)]
        assert not any(process.wait() for process in started)

    two, one = raced(lambda: together(2), lambda: together(1), turns=3)
    report("two separate processes against one", 2 * one / two, "×", seconds=two)
