"""The measures, on one thread, through the public API."""

import baseline
import numpy as np
import oapackage
import pytest
from scipy.spatial.distance import pdist

import williams_doe as wd

RANDOM = np.random.default_rng(0).integers(31, size=(961, 32))
SMALL = np.array(wd.construct(5, 6, method="sequential"))


def test_beta(raced, report_ratio):
    times = raced(
        lambda: wd.beta_pattern(RANDOM, workers=1), lambda: baseline.beta_pattern(RANDOM), 7, 30
    )
    report_ratio("β₁…β₄, random 961 × 32, against the baseline", *times, 1000)


def test_small_beta(raced, report_ratio):
    times = raced(lambda: wd.beta_pattern(SMALL), lambda: baseline.beta_pattern(SMALL), 300, 30)
    report_ratio("β₁…β₄, 25 × 6, against the baseline", *times, 10)


def test_stack(raced, report_ratio):
    stack = np.random.default_rng(0).permuted(np.array([SMALL] * 1000), axis=1)
    times = raced(
        lambda: wd.beta_patterns(stack, workers=1),
        lambda: [baseline.beta_pattern(design) for design in stack],
        turns=3,
        most=10,
    )
    report_ratio("β₁…β₄, a stack of 1,000 of them, against the baseline", *times, None)


def test_gwlp(raced, report_ratio):
    array = oapackage.array_link(RANDOM)
    times = raced(lambda: wd.gwlp(RANDOM, None, workers=1), array.GWLP, 40, 30)
    report_ratio("whole GWLP, 961 × 32, against OApackage", *times, 25)


def test_maximin_distance(raced, report_ratio):
    points = RANDOM / 30
    times = raced(
        lambda: wd.maximin_distance(points, workers=1), lambda: pdist(points).min(), 100, 30
    )
    report_ratio("maximin distance, 961 × 32, against SciPy's pdist", *times, 5)


def test_projection_maximin(raced, report_ratio):
    matrix = wd.construct(11, 12, method="sequential").matrix
    times = raced(
        lambda: wd.projection_maximin(matrix, workers=1),
        lambda: baseline.projection_maximin(matrix / 10),
        turns=15,
        most=30,
    )
    report_ratio("all Mm_s, 121 × 12, against the baseline", *times, 150)


@pytest.mark.parametrize("dimension", [4, 8, 16, 28])
def test_one_dimension_of_many_factors(dimension, timed, report):
    matrix = wd.construct(31, 32, method="sequential").matrix
    seconds = timed(lambda: wd.projection_maximin(matrix, dimension, workers=1), 3)
    report(f"Mm_{dimension} of the sequential 961 × 32 design", seconds, " s")
