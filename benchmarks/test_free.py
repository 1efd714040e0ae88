"""The free family on one thread: moves a second, and the records."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest
from test_searches import baseline_seconds

import williams_doe as wd
from williams_doe._constructions.free.chain import Chain
from williams_doe._constructions.free.shape import Shape

RECORDS = Path(__file__).parent.parent / "tests" / "data" / "free_records.csv"
EFFORTS = (1 / 64, 1 / 16, 1 / 4, 1, 3)


def search(levels, runs, effort):
    """Seconds taken, and β₄; infinite unless β₂ = 0."""
    start = time.perf_counter()
    design = wd.construct(
        levels, runs=runs, family="free", method="improve", effort=effort, workers=1
    )
    seconds, beta = time.perf_counter() - start, wd.beta_pattern(design)
    return seconds, np.inf if beta[1] else beta[3]


@pytest.mark.parametrize(
    ("q", "factors", "runs", "temperature"), [(5, 6, 40, 12), (11, 8, 121, 4), (5, 20, 1000, 60)]
)
def test_moves_a_second(q, factors, runs, temperature, timed, report):
    design = Chain(Shape((q,) * factors, runs), 0, np.zeros(1, np.intc)).design
    sweeps, columns = 2 + 10**7 // (runs**2 * factors), np.arange(factors, dtype=np.intc)
    schedule = np.full(sweeps, float(temperature)), np.full(sweeps, 10.0)
    counts = []

    def anneal():
        before = design.priced
        design.anneal(columns, *schedule, 3)
        counts.append(design.priced - before)

    seconds = timed(anneal, 7)
    rate = np.median(counts) / seconds / 1e6
    report(f"free family, moves priced a second, {runs} × {factors}", f"{rate:.0f} million")


def test_records(timed, report):
    with open(RECORDS) as stream:
        rows = [
            (list(map(int, row["levels"].split())), int(row["runs"]), float(row["beta4"]))
            for row in csv.DictReader(stream)
        ]
    found = []
    timed(lambda: found.extend(search(levels, runs, 1) for levels, runs, _ in rows), 1)
    ratios = np.array([beta4 / row[2] for (_, beta4), row in zip(found, rows, strict=True)])
    slowest = max(seconds for seconds, _ in found)
    report("free family, records within 5%", f"{(ratios <= 1.05).sum()} of {len(rows)}", "90%")
    report("  records beaten", f"{(ratios < 1 - 1e-6).sum()}")
    share = slowest / baseline_seconds(31, 32)
    report("  slowest, over the baseline at q = 31", f"{slowest:.1f} s, {share:.2f}", "4")
    reached = []
    for (levels, runs, record), default, ratio in zip(rows, found, ratios, strict=True):
        tries = (default if effort == 1 else search(levels, runs, effort) for effort in EFFORTS)
        reached.append(next((s for s, beta4 in tries if beta4 <= record * (1 + 1e-6)), np.inf))
        when = f"{reached[-1]:.2f} s" if reached[-1] < np.inf else f"not by effort {EFFORTS[-1]}"
        size = f"{runs} × {len(levels)} at {'/'.join(map(str, sorted({*levels})))} levels"
        report(f"  record, {size}", f"{when}; by default {ratio:.3f} in {default[0]:.2f} s")
    report(
        "  reached", f"{np.isfinite(reached).sum()}, with a median of {np.median(reached):.2f} s"
    )
