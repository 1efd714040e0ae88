"""Hypercubes on one thread: the records, the peers, a large size, and what a user then predicts."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import median_time, seconds_of
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from simulators import SIMULATORS, log_error
from smt.sampling_methods import LHS
from test_searches import yardstick

import williams_doe as wd

RECORDS = Path(__file__).parent.parent / "tests" / "data" / "hypercube_records.csv"
CRITERIA = ["spread", "orthogonal", "maximin", "maxpro", "uniform", "prediction"]
SIZES = [(50, 5), (100, 10), (200, 20)]
pytestmark = pytest.mark.filterwarnings("ignore")


def against_records(criterion, row):
    """By search: at an effort of exactly 1, the shipped catalogue would answer."""
    runs, factors, published, _, correlation, maxpro = row
    found = []
    seconds = seconds_of(
        lambda: found.append(
            wd.lhd(int(runs), int(factors), criterion=criterion, effort=1 + 1e-9, workers=1)
        )
    )
    distance = (round(pdist(found[0] * runs).min() ** 2) / published) ** 0.5
    excess = wd.max_correlation(found[0]) - correlation
    return seconds, distance, excess, wd.maxpro_criterion(found[0]) / maxpro


@pytest.mark.parametrize("criterion", CRITERIA)
def test_records(criterion, timed, report):
    rows, found = np.loadtxt(RECORDS, delimiter=",", skiprows=1), []
    timed(lambda: found.extend(against_records(criterion, row) for row in rows), 1)
    seconds, distance, excess, maxpro = np.transpose(found)
    targets = {
        "orthogonal": (distance >= 0.65) & (excess <= 0.005),
        "spread": (distance >= 0.75) & (excess <= 0.03) & (maxpro <= 1.1),
        "maximin": distance >= 1,
        "maxpro": maxpro <= 1.005,
    }
    if criterion in targets:
        report(f"{criterion}: records met", 100 * targets[criterion].mean(), "%", at_least=90)
    if criterion == "maximin":
        report("maximin: above the published", 100 * (distance > 1).mean(), "%", at_least=75)
    report(f"{criterion}: median share of the published distance", 100 * np.median(distance), "%")
    report(f"{criterion}: median largest correlation", np.median(excess + rows[:, 4]))
    report(f"{criterion}: median MaxPro over the record's", np.median(maxpro))
    report(f"{criterion}: slowest, in yardsticks", seconds.max() / yardstick(), at_most=4)


def scipys(runs, factors):
    return qmc.LatinHypercube(factors, scramble=False, optimization="random-cd", seed=0).random(
        runs
    )


def smts(runs, factors):
    return LHS(xlimits=np.array([[0.0, 1.0]] * factors), criterion="ese", seed=0)(runs)


@pytest.mark.parametrize("size", SIZES, ids=str)
@pytest.mark.parametrize(
    ("name", "peer", "criterion", "loss"),
    [
        ("SciPy's random-cd", scipys, "uniform", qmc.discrepancy),
        ("SMT's ESE", smts, "maximin", lambda points: -pdist(points).min()),
    ],
    ids=["scipy", "smt"],
)
def test_peers(size, name, peer, criterion, loss, timed, report):
    """At the least effort, in steps of √2, at which five seeds all reach the peer's result."""

    def ours(effort, seed=1):
        return wd.lhd(*size, criterion=criterion, effort=effort, seed=seed, workers=1)

    target, theirs = loss(peer(*size)), median_time(lambda: peer(*size), 3)
    efforts = 2 ** np.arange(-14, 0.1, 0.5)
    effort = next(e for e in efforts if all(loss(ours(e, seed)) <= target for seed in range(1, 6)))
    seconds, job = timed(lambda: ours(effort), 9), f"{name}, {size[0]} × {size[1]}"
    report(f"to reach {job}", theirs / seconds, "×", at_least=100, seconds=seconds)
    report(f"our default result over {job}", loss(ours(1)) / target, seconds=theirs)


@pytest.mark.skipif(sys.platform != "linux", reason="counts memory as Linux does")
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_large_size(criterion, timed, report):
    script = (
        f"import williams_doe as wd; wd.lhd(2000, 50, criterion={criterion!r}, workers=1)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    printed = []
    command = [sys.executable, "-W", "ignore", "-c", script]
    seconds = timed(lambda: printed.append(subprocess.check_output(command)), 1)
    report(f"{criterion}, 2000 × 50", seconds, " s", at_most=60)
    report(f"{criterion}, 2000 × 50, memory", int(printed[0]) / 1024, " MB", at_most=500)


@pytest.mark.parametrize("criterion", ["prediction", "spread", "maximin"])
def test_prediction(criterion, timed, report):
    def log_ratio(simulator, runs, factors):
        ours = [wd.lhd(runs, factors, criterion=criterion, seed=seed) for seed in range(1, 7)]
        plain = [qmc.LatinHypercube(factors, seed=seed).random(runs) for seed in range(24)]
        mean, other = (np.mean([log_error(simulator, x) for x in xs]) for xs in (ours, plain))
        return mean - other

    logs = []
    timed(lambda: logs.extend(log_ratio(*simulator) for simulator in SIMULATORS), 1)
    target = 0.75 if criterion == "prediction" else None
    report(f"{criterion}: error over a random hypercube's", np.exp(np.mean(logs)), at_most=target)
