import baseline
import numpy as np
import oapackage
import pytest
from conftest import best_time
from scipy.spatial.distance import pdist

import williams_doe as wd

RANDOM = np.random.default_rng(0).integers(31, size=(961, 32))


def oapackage_seconds():
    return best_time(oapackage.array_link(RANDOM).GWLP, 10)


def test_beta(raced, report):
    ours, theirs = raced(
        lambda: wd.beta_pattern(RANDOM, workers=1), lambda: baseline.beta_pattern(RANDOM), 4, 50
    )
    ratio = theirs / ours
    report("β₁…β₄, random 961 × 32", f"{ours * 1e3:.2f} ms, {ratio:.0f}×", "250×")
    report("  against OApackage's GWLP", f"{oapackage_seconds() / ours:.1f}×", "3×")


def test_gwlp(timed, report):
    ours = timed(lambda: wd.gwlp(RANDOM, None, workers=1), 30)
    report(
        "GWLP of the same, against OApackage's",
        f"{ours * 1e3:.1f} ms, {oapackage_seconds() / ours:.1f}×",
    )


def test_maximin_distance(timed, report):
    ours = timed(lambda: wd.maximin_distance(RANDOM, workers=1), 30)
    ratio = best_time(lambda: pdist(RANDOM / 30).min(), 10) / ours
    report(
        "maximin distance of the same, against SciPy's pdist", f"{ours * 1e3:.1f} ms, {ratio:.1f}×"
    )


def test_projection_maximin(raced, report):
    matrix = wd.construct(11, 12, method="sequential").matrix
    ours, theirs = raced(
        lambda: wd.projection_maximin(matrix, workers=1),
        lambda: baseline.projection_maximin(matrix / 10),
        turns=10,
        rounds=40,
    )
    ratio = theirs / ours
    report("all Mm_s, 121 × 12", f"{ours * 1e3:.2f} ms, {ratio:.0f}×", "50×")


@pytest.mark.parametrize("job", ["sequential", "improve", "exact", "beta", "Mm_s"])
def test_two_workers(job, raced, report, two_cores):
    random = np.random.default_rng(0)
    wide, points = random.integers(31, size=(2000, 120)), random.random((200, 18))
    call = {
        "sequential": lambda w: wd.construct(139, 140, method="sequential", workers=w),
        "improve": lambda w: wd.construct(31, 20, family="williams", method="improve", workers=w),
        "exact": lambda w: wd.construct(13, 14, method="exact", workers=w),
        "beta": lambda w: wd.beta_pattern(wide, workers=w),
        "Mm_s": lambda w: wd.projection_maximin(points, workers=w),
    }[job]
    two, one = raced(lambda: call(2), lambda: call(1), turns=3, rounds=1)
    report(f"two workers against one, {job}", f"{one:.1f} s on one, {one / two:.2f}×", "1.6×")
