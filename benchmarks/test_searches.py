"""One thread, through the public API. The library keeps nothing from one call to the next."""

import functools
import subprocess
import sys

import baseline
import pytest
from conftest import best_time
from throughput import LEVELS, candidates, full_search

import williams_doe as wd


@functools.cache
def baseline_seconds(q, factors):
    return best_time(lambda: baseline.sequential(q, factors), 2)


@pytest.mark.parametrize(
    ("q", "factors", "basic", "target"), [(13, 14, 2, 25), (31, 32, 2, 250), (11, 40, 3, 100)]
)
def test_sequential(q, factors, basic, target, raced, report):
    ours, theirs = raced(
        lambda: wd.construct(q, factors, q**basic, method="sequential", workers=1).matrix,
        lambda: baseline.sequential(q, factors, basic),
        turns=60 if q**basic < 500 else 3,
        rounds=50,
    )
    ratio = theirs / ours
    report(
        f"sequential, {q**basic} × {factors}", f"{ours * 1e3:.2f} ms, {ratio:.0f}×", f"{target}×"
    )


def test_sequential_at_101_levels(timed, report):
    ours = timed(lambda: full_search(101), 3)
    shares = ", ".join(f"{ours / baseline_seconds(q, q + 1):.2f}" for q in (31, 37))
    report(
        "sequential, 10201 × 102, over the baseline at q = 31, 37", f"{ours:.2f} s, {shares}", "1"
    )
    if sys.platform == "linux":
        script = (
            "import williams_doe as wd; wd.construct(101, 102, method='sequential').matrix;"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        peak = int(subprocess.check_output([sys.executable, "-c", script])) / 1000
        report("  its peak memory, with Python and NumPy", f"{peak:.0f} MB", "500 MB")


@pytest.mark.parametrize("q", LEVELS)
def test_throughput(q, timed, report):
    seconds = timed(lambda: full_search(q), 3 if q > 60 else 50)
    report(f"candidates a second, q = {q}", f"{candidates(q) / seconds:,.0f}")


def test_exact_at_13_levels(timed, report):
    ours = timed(lambda: [wd.construct(13, n, method="exact", workers=1) for n in range(3, 15)], 1)
    ratio = ours / baseline_seconds(31, 32)
    report("exact, all of q = 13, over the baseline at q = 31", f"{ours:.1f} s, {ratio:.1f}", "25")


def test_maxpro(timed, report):
    ours = timed(lambda: wd.maxpro_lhd(121, 12, workers=1), 2)
    ratio, value = ours / baseline_seconds(31, 32), wd.maxpro_criterion(wd.maxpro_lhd(121, 12))
    report("MaxPro, 121 × 12, over the baseline at q = 31", f"{ours:.2f} s, {ratio:.2f}", "3")
    report("  its criterion", f"{value:.2f}", "32.15")
