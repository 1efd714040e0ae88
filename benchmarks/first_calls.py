"""`python first_calls.py JOB` prints the seconds of the first calls, and of the baseline."""

import json
import sys
import time

import baseline
import numpy as np

import williams_doe as wd

CALLS = 7


def beta():
    design, call = np.random.default_rng(0).integers(31, size=(961, 32)), wd.beta_pattern
    return lambda: call(design, workers=1), lambda: baseline.beta_pattern(design)


def sequential(q):
    call = wd.construct
    return (
        lambda: call(q, q + 1, method="sequential", workers=1).matrix,
        lambda: baseline.sequential(q, q + 1),
    )


def projections():
    generators = [(1, 0), (0, 1), *(generator for generator, _ in baseline.sequential(11, 12))]
    design, call = baseline.columns(11, generators), wd.projection_maximin
    return lambda: call(design, workers=1), lambda: baseline.projection_maximin(design / 10)


#: Each loads the library's function, and gives a call of it and of the baseline. Then the target.
JOBS = {
    "β₁…β₄, 961 × 32": (beta, 1000),
    "sequential, 169 × 14": (lambda: sequential(13), 50),
    "sequential, 961 × 32": (lambda: sequential(31), 1200),
    "all Mm_s, 121 × 12": (projections, 150),
}


def seconds_of(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


if __name__ == "__main__":
    ours, theirs = JOBS[sys.argv[1]][0]()
    before = [seconds_of(theirs) for _ in range(2)]
    first = [seconds_of(ours) for _ in range(CALLS)]
    print(json.dumps([first, np.median([*before, seconds_of(theirs)])]))
