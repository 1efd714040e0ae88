"""How long each long call takes to end after Ctrl-C."""

import signal
import subprocess
import sys
import time

import pytest

CALLS = {
    "sequential": "wd.construct(251, 252, method='sequential', workers=1)",
    "improve": "wd.construct(31, 20, method='improve', effort=500)",
    "exact": "wd.construct(31, 20, method='exact', effort=0.01, time_limit=500)",
    "permuted": "wd.construct(27, 20, method='improve', effort=500)",
    "free": "wd.construct(5, 50, 2000, effort=100)",
    "free, closing": "wd.construct(11, 12, 143, effort=100)",
    "for a model": "wd.construct(5, 30, 600, model='full', effort=100)",
    "β": "wd.beta_pattern(big, 100)",
    "β by Gram products": "wd.beta_pattern(big.repeat(100, axis=0))",
    "Mm_s": "wd.projection_maximin(np.random.default_rng(0).random((1500, 70)), 4)",
    "Mm_s by bounds": "wd.projection_maximin(wd.construct(29, 26, method='sequential'))",
    "MaxPro": "wd.maxpro_lhd(1000, 20, effort=30)",
    "orthogonal hypercube": "wd.orthogonal_lhd(2000, 50, effort=10)",
    "periodic hypercube": "wd.lhd(3000, 3, criterion='maximin', effort=20)",
    "relabelling": "wd.permute_levels(big[:500, :20], effort=500)",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c(name, timed, report):
    script = (
        "import signal, numpy as np, williams_doe as wd\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "big = np.random.default_rng(0).integers(31, size=(2000, 100))\n"
        "wd.construct, wd.permute_levels; print(flush=True)\n"
        f"try: {CALLS[name]}\n"
        "except KeyboardInterrupt: print('stopped', flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(1.5)

        def interrupt():
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline().strip() == b"stopped"

        report(f"Ctrl-C, {name}", timed(interrupt, 1), " s", at_most=1)
