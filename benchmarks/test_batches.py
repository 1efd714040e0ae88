"""`catalog build`: designs a second in each family, and a very long build."""

import json
import subprocess
import sys

import pytest
from conftest import seconds_of
from distributed import Client, LocalCluster

import williams_doe as wd

pytestmark = pytest.mark.filterwarnings("ignore::williams_doe.DesignWarning")
SEARCH = {"method": "improve", "seed": 1}
BATCHES = {
    "williams, sequential": {"levels": range(3, 104)},
    "williams, improve": {"levels": 19, "factors": range(9, 17), "family": "williams", **SEARCH},
    "permuted": {"levels": 16, "factors": range(7, 11), "family": "permuted", **SEARCH},
    "free": {"levels": 5, "factors": range(4, 8), "runs": [30, 40], "family": "free", "seed": 1},
    "spread": {"levels": 7, "factors": range(3, 9), "runs": 49, "family": "spread", "seed": 1},
    "screening": {
        "levels": 3,
        "factors": 21,
        "runs": range(43, 51),
        "family": "screening",
        "seed": 1,
    },
    "orthogonal-array": {
        "levels": 3,
        "factors": range(4, 12),
        "runs": [27, 36],
        "family": "orthogonal-array",
    },
    "maximin hypercubes": {
        "criterion": "maximin",
        "factors": range(3, 7),
        "runs": [30, 40],
        "seed": 1,
    },
}


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as local, Client(local) as client:
        client.run(getattr, wd, "Catalog")  # imports are not timed
        yield client.get_executor(pure=False)


@pytest.mark.parametrize("name", BATCHES)
def test_designs_a_second(name, cluster, timed, report, tmp_path, two_cores):
    ways = {"one worker": {"workers": 1}, "two": {"workers": 2}, "Dask": {"executor": cluster}}
    catalogs, taken = {way: wd.Catalog(tmp_path / way) for way in ways}, {}

    def build_each():
        for way, options in ways.items():
            taken[way] = seconds_of(
                lambda w=way, o=options: catalogs[w].build(**BATCHES[name], **o)
            )

    timed(build_each, 1)
    assert (
        catalogs["one worker"].entries() == catalogs["two"].entries() == catalogs["Dask"].entries()
    )
    for way, seconds in taken.items():
        report(f"designs a second, {name}, {way}", len(catalogs[way]) / seconds, seconds=seconds)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ten_thousand_entries(timed, report, tmp_path):
    """In new processes, a tenth of a build beside the whole of it."""
    script = (
        "import sys, time, williams_doe as wd\n"
        "catalog, start = wd.Catalog(sys.argv[1]), time.perf_counter()\n"
        "mixes = [(a, b) for a in range(2, 12) for b in range(12, 22)]\n"
        "catalog.build(mixes[:: int(sys.argv[2])], runs=range(22, 122), family='free', "
        "effort=1e-4)\n"
        "seconds, status = time.perf_counter() - start, open('/proc/self/status').read()\n"
        "print([len(catalog), seconds, int(status.split('VmHWM:')[1].split()[0]) / 1024])"
    )
    printed = []

    def build(step):
        command = [sys.executable, "-W", "ignore", "-c", script, tmp_path / step, step]
        printed.append(json.loads(subprocess.check_output(command)))

    timed(lambda: (build("11"), build("1")), 1)
    (few, short, small), (many, long, large) = printed
    assert many == 10_000
    report(
        "10,000 entries: time for each, over a tenth's",
        long / many * few / short,
        "×",
        at_most=1.3,
        seconds=long,
    )
    report("10,000 entries: peak memory", large, " MB")
    report("10,000 entries: peak memory, over a tenth's", large / small, "×", at_most=1.3)
