"""What a program meets that calls only once or a few times."""

import json
import subprocess
import sys

import first_calls
import numpy as np
import pytest


@pytest.mark.parametrize("job", first_calls.JOBS)
def test_first_calls(job, timed, report, monkeypatch):
    """Medians over seven new processes."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    command, printed = [sys.executable, first_calls.__file__, job], []
    timed(lambda: printed.append(json.loads(subprocess.check_output(command))), 7)
    ours, theirs = map(np.array, zip(*printed, strict=True))
    for name, seconds, target in (
        ("the first call", ours[:, 0], None),
        ("the median of the first seven", np.median(ours, axis=1), None),
        ("the best of the first seven", ours.min(axis=1), first_calls.JOBS[job][1]),
    ):
        ratio = np.median(theirs / seconds)
        report(f"{job}, {name}", ratio, "×", at_least=target, seconds=np.median(seconds))
