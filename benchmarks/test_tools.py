"""Start-up and catalogues, as whole commands."""

import contextlib
import itertools
import sqlite3
import subprocess
import sys
import sysconfig
from pathlib import Path

from conftest import best_time

import williams_doe as wd

COMMAND = str(Path(sysconfig.get_path("scripts"), "williams-doe"))
PRIMES = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)
SERIAL = itertools.count()


def run(*words):
    return subprocess.run(words, check=True, capture_output=True).stdout


def build(folder, flags):
    run(COMMAND, "catalog", "build", folder / f"{next(SERIAL)}.sqlite", *flags.split())


def test_start_up(timed, report):
    ours = timed(lambda: run(COMMAND, "design", "--levels", "11", "--factors", "8"), 15)
    ratio = ours / best_time(lambda: run(sys.executable, "-c", "import numpy"), 15)
    report("a catalogued `design`, over `import numpy`", f"{ours * 1e3:.0f} ms, {ratio:.2f}", "3")
    for label, use in (
        ("import williams_doe", ""),
        ("  and loading construct", "williams_doe.construct"),
    ):
        script = "import numpy, time; t = time.time(); import williams_doe\n"
        script += f"{use}\nprint(time.time() - t)"
        added = min(float(run(sys.executable, "-c", script)) for _ in range(10))
        report(label, f"{added * 1e3:.0f} ms", "" if use else "50 ms")


def test_shipped_look_up(timed, report):
    report(
        "construct from the shipped catalogue",
        f"{timed(lambda: wd.construct(11, 8).matrix, 50) * 1e3:.1f} ms",
    )


def test_sequential_catalogue(timed, report, tmp_path):
    ours = timed(lambda: build(tmp_path, "--levels 3-53 --workers 1"), 5)
    alone = best_time(
        lambda: [wd.construct(q, q + 1, method="sequential", workers=1) for q in PRIMES]
    )
    report(
        "sequential catalogue of the primes to 53", f"{ours:.2f} s", f"2 × {alone:.2f} s + 0.5 s"
    )


def test_improve_catalogue(raced, report, tmp_path, two_cores):
    flags = "--levels 19 --factors 9-16 --family williams --method improve --effort 0.4 --workers"
    two, one = raced(
        lambda: build(tmp_path, f"{flags} 2"), lambda: build(tmp_path, f"{flags} 1"), 2, 1
    )
    report(
        "two workers against one, improve catalogue",
        f"{one:.1f} s on one, {one / two:.2f}×",
        "1.6×",
    )


def test_look_up_in_a_large_catalogue(timed, report, tmp_path):
    small, large = (wd.Catalog(tmp_path / name) for name in ("small", "large"))
    for catalog in (small, large):
        catalog.build(31)
    with contextlib.closing(sqlite3.connect(large.path)) as connection, connection:
        row = connection.execute("SELECT * FROM designs").fetchone()
        filler = ((i % 500, 10**7 + i, *row[2:]) for i in range(100_000))
        connection.executemany(f"INSERT INTO designs VALUES ({','.join('?' * len(row))})", filler)
    ours = timed(lambda: large.get(31, 20), 50)
    ratio = ours / best_time(lambda: small.get(31, 20), 50)
    report("look-up in 100,000 entries, over one in 30", f"{ours * 1e3:.2f} ms, {ratio:.2f}")
