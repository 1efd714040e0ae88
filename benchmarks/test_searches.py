"""The searches, on one thread, through the public API. The library keeps nothing between calls."""

import functools
import subprocess
import sys

import baseline
import pytest
from conftest import median_time
from throughput import LEVELS, candidates, full_search

import williams_doe as wd


@functools.cache
def yardstick():
    """The seconds of the baseline's search at q = 31, for jobs that have no baseline."""
    return median_time(lambda: baseline.sequential(31, 32), 3)


@pytest.mark.parametrize(
    ("q", "factors", "basic", "turns", "target"),
    [(13, 14, 2, 200, 50), (31, 32, 2, 7, 1200), (11, 40, 3, 3, 100)],
)
def test_sequential(q, factors, basic, turns, target, raced, report_ratio):
    times = raced(
        lambda: wd.construct(q, factors, q**basic, method="sequential", workers=1).matrix,
        lambda: baseline.sequential(q, factors, basic),
        turns,
        most=30,
    )
    report_ratio(f"sequential, {q**basic} × {factors}, against the baseline", *times, target)


@pytest.mark.parametrize(("q", "turns"), [(13, 200), (31, 7)])
def test_sequential_with_cold_caches(q, turns, raced, report):
    ours, theirs = raced(lambda: full_search(q), lambda: baseline.sequential(q, q + 1), turns)
    report(f"sequential, {q * q} × {q + 1}, one call a turn", theirs / ours, "×", seconds=ours)


def test_sequential_at_101_levels(raced, report_ratio):
    times = raced(lambda: full_search(101), lambda: baseline.sequential(31, 32), 5, 30)
    report_ratio("sequential, 10201 × 102, against the baseline at 961 × 32", *times, 5)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_at_101_levels(timed, report):
    script = (
        "import williams_doe as wd; wd.construct(101, 102, method='sequential').matrix;"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peaks = []
    timed(lambda: peaks.append(int(subprocess.check_output([sys.executable, "-c", script]))), 1)
    report("peak memory at 10201 × 102, with Python", peaks[0] / 1000, " MB", at_most=500)


@pytest.mark.parametrize("q", LEVELS)
def test_throughput(q, timed, report):
    seconds = timed(lambda: full_search(q), 3 if q > 60 else 50)
    report(f"thousand candidates a second, q = {q}", candidates(q) / seconds / 1e3, seconds=seconds)


def test_exact_at_13_levels(timed, report):
    ours = timed(lambda: [wd.construct(13, n, method="exact", workers=1) for n in range(3, 15)], 1)
    report("exact, all of q = 13, in yardsticks", ours / yardstick(), at_most=25, seconds=ours)


def test_maxpro(timed, report):
    ours = timed(lambda: wd.maxpro_lhd(121, 12, workers=1), 3)
    report("MaxPro, 121 × 12, in yardsticks", ours / yardstick(), at_most=3, seconds=ours)
    # The target is quoted, not run here: the best of 20 runs of MaxProLHD(121, 12) in R's MaxPro.
    criterion = wd.maxpro_criterion(wd.maxpro_lhd(121, 12))
    report("MaxPro, 121 × 12, criterion", criterion, at_most=32.15)
