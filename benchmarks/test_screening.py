"""Screening: the records on one thread, and what an experiment then finds."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest
import screening
from test_searches import yardstick

import williams_doe as wd

DATA = Path(__file__).parent.parent / "tests" / "data"
pytestmark = pytest.mark.filterwarnings("ignore::williams_doe.DesignWarning")


def rows_of(name):
    with open(DATA / name) as stream:
        return list(csv.DictReader(stream))


def searched(levels, runs, **options):
    start = time.perf_counter()
    design = wd.construct(levels, runs=runs, workers=1, **options)
    return time.perf_counter() - start, np.round(wd.beta_pattern(design), 6).tolist()


def two_level(row):
    seconds, beta = searched([2] * int(row["factors"]), int(row["runs"]))
    return seconds, beta <= [0, 0, float(row["beta3"]), float(row["beta4"])]


def orthogonal(row):
    levels, runs = [*map(int, row["levels"].split())], int(row["runs"])
    family = "free" if row["beta4"] or levels[0] == runs else "orthogonal-array"
    seconds, beta = searched(levels, runs, family=family, method="improve")
    return seconds, beta[1] == 0 and beta[3] <= 1.02 * float(row["beta4"] or "inf")


@pytest.mark.parametrize(("search", "target"), [(two_level, 100), (orthogonal, 90)])
def test_records(search, target, timed, report):
    name, found = search.__name__, []
    timed(lambda: found.extend(map(search, rows_of(f"{name}_records.csv"))), 1)
    seconds, reached = np.transpose(found)
    report(f"{name} records reached", 100 * reached.mean(), "%", at_least=target)
    slowest = seconds.max()
    report(f"{name} records, slowest, in yardsticks", slowest / yardstick(), at_most=4)


@pytest.mark.parametrize(("factors", "runs"), [(8, 21), (12, 29), (16, 37)])
def test_screening_rates(factors, runs, timed, report):
    design = wd.construct(3, factors, runs, family="screening").matrix
    random, size, ours = np.random.default_rng(0), f"{runs} × {factors}", []
    trials = [screening.simulate_weak(design - 1.0, random) for _ in range(400)]
    timed(lambda: ours.extend(screening.screened(design, y) for _, y in trials), 1)

    def rates(kept):
        counts = [(len(k & t), len(k - t)) for k, (t, _) in zip(kept, trials, strict=True)]
        return 100 * np.mean(counts, axis=0) / (4, factors - 4)

    (found, idle), plain = (
        rates(ours),
        rates([screening.stepwise(design - 1.0, y) for _, y in trials]),
    )
    noise = np.mean([len(screening.screened(design, y)) for y in random.normal(size=(200, runs))])
    report(f"screen, active slopes found, {size}", found, "%", at_least=plain[0])
    report(f"screen, idle slopes kept, {size}", idle, "%", at_most=5)
    report(f"screen, slopes kept on pure noise, {size}", 100 * noise / factors, "%", at_most=5)


@pytest.mark.parametrize(("factors", "runs"), [(6, 40), (8, 55)])
@pytest.mark.parametrize("names", [["idle"], ["peaked"], ["idle", "other_idle"]], ids="+".join)
def test_coverage_at_the_best_setting(factors, runs, names, timed, report):
    points = wd.construct(5, factors, runs, model="full").matrix / 2 - 1
    surfaces, random, rows = (
        [vars(screening)[f"{n}_surface"] for n in names],
        np.random.default_rng(0),
        [],
    )
    count = 60 if names[1:] else 400
    timed(
        lambda: rows.extend(screening.confirmation(points, surfaces, random) for _ in range(count)),
        1,
    )
    (ours, widths, usual), job = (
        np.concatenate(rows).T,
        f"{runs} × {factors}, {' and '.join(names)}",
    )
    report(f"{job}: confirmation runs inside the interval", 100 * ours.mean(), "%", at_least=93)
    report(f"{job}: inside the usual interval", 100 * usual.mean(), "%")
    report(f"{job}: mean width over the usual", widths.mean(), at_most=1.6)
