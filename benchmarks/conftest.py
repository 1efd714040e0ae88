"""Times each job with its baseline in the same run, and prints the ratios at the end."""

import itertools
import os
import time

import pytest
from threadpoolctl import threadpool_limits

REPORT = []


def best_time(function, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


@pytest.fixture(autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def timed(benchmark):
    """The least time of several rounds, which other work on the machine disturbs least."""

    def measure(function, rounds):
        benchmark.pedantic(function, rounds=rounds)
        return benchmark.stats["min"]

    return measure


@pytest.fixture
def raced(benchmark):
    """Least times of a job and its baseline, taken in turns so that both meet the same machine."""

    def measure(function, baseline, turns, rounds):
        calls, theirs = itertools.count(), []

        def take_turn():
            if next(calls) % rounds == 0:
                theirs.append(best_time(baseline, 1))

        benchmark.pedantic(function, setup=take_turn, rounds=turns * rounds)
        return benchmark.stats["min"], min(theirs)

    return measure


@pytest.fixture
def report(benchmark):
    def add(job, figure, target=""):
        benchmark.extra_info[job] = figure
        REPORT.append(f"{job:<58}{figure:>34}   {target}")

    return add


@pytest.fixture
def two_cores():
    if (os.cpu_count() or 1) < 2:
        pytest.skip("needs two cores")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures, and their targets")
    for line in REPORT:
        terminalreporter.write_line(line)
