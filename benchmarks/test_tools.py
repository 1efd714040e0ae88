"""Start-up and catalogues, as whole commands."""

import contextlib
import itertools
import sqlite3
import statistics
import subprocess
import sys
import sysconfig
from pathlib import Path

import williams_doe as wd

COMMAND = str(Path(sysconfig.get_path("scripts"), "williams-doe"))
PRIMES = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)
SERIAL = itertools.count()


def run(*words):
    return subprocess.run(words, check=True, capture_output=True).stdout


def build(folder, flags):
    run(COMMAND, "catalog", "build", folder / f"{next(SERIAL)}.sqlite", *flags.split())


def test_start_up(raced, report):
    ours, numpy = raced(
        lambda: run(COMMAND, "design", "--levels", "11", "--factors", "8"),
        lambda: run(sys.executable, "-c", "import numpy"),
        turns=15,
    )
    report("a catalogued `design`, over `import numpy`", ours / numpy, "×", at_most=3, seconds=ours)
    for use, target in (("williams_doe", 50), ("williams_doe.construct", None)):
        script = "import numpy, time; t = time.time(); import williams_doe\n"
        script += f"{use}\nprint(time.time() - t)"
        added = statistics.median(float(run(sys.executable, "-c", script)) for _ in range(11))
        report(f"loading {use}, after NumPy", added * 1e3, " ms", at_most=target)


def test_fit_as_a_command(raced, report, tmp_path):
    settings = [*itertools.product((-1, 0, 1), repeat=2), *[(0, 0)] * 4]
    rows = (f"{a},{b},{5 + a - a * a - b * b + i % 3 / 10}" for i, (a, b) in enumerate(settings))
    (path := tmp_path / "results.csv").write_text("\n".join(["heat,time,yield", *rows]))
    ours, numpy = raced(
        lambda: run(COMMAND, "fit", path, "--response", "yield"),
        lambda: run(sys.executable, "-c", "import numpy"),
        turns=15,
    )
    report("`fit` of 13 runs, over `import numpy`", ours / numpy, "×", at_most=2.5, seconds=ours)


def test_shipped_look_up(timed, report):
    seconds = timed(lambda: wd.construct(11, 8).matrix, 50)
    report("construct from the shipped catalogue", seconds * 1e3, " ms")


def test_sequential_catalogue(raced, report, tmp_path):
    ours, searches = raced(
        lambda: build(tmp_path, "--levels 3-53 --workers 1"),
        lambda: [wd.construct(q, q + 1, method="sequential", workers=1) for q in PRIMES],
        turns=5,
    )
    target = round(2 * searches + 0.5, 2)
    report("sequential catalogue of the primes to 53", ours, " s", at_most=target)
    report("sequential catalogue of the primes to 53, its searches", searches, " s")


def test_look_up_in_a_large_catalogue(raced, report, tmp_path):
    small, large = (wd.Catalog(tmp_path / name) for name in ("small", "large"))
    for catalog in (small, large):
        catalog.build(31)
    with contextlib.closing(sqlite3.connect(large.path)) as connection, connection:
        row = connection.execute("SELECT * FROM designs").fetchone()
        filler = ((i % 500, 10**7 + i, *row[2:]) for i in range(100_000))
        connection.executemany(f"INSERT INTO designs VALUES ({','.join('?' * len(row))})", filler)
    ours, few = raced(lambda: large.get(31, 20), lambda: small.get(31, 20), turns=50)
    report("look-up in 100,000 entries, over one in 30", ours / few, "×", seconds=ours)
