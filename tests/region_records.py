"""The best known designs in regions and whole plots, and how a sheet measures against them."""

import csv
import itertools
from pathlib import Path

import naive
import numpy as np


def problem(runs, levels, hard, plots, constraints):
    """The arguments of a sheet, and its allowed points. All are text, as in the table."""
    counts = dict(zip("abcdefg", map(int, levels.split()), strict=False))
    texts = [text.strip() for text in constraints.split(";") if text]
    code = compile(" and ".join(texts) or "True", "", "eval")
    arguments = {
        "factors": {name: {"values": range(count)} for name, count in counts.items()},
        "runs": int(runs),
        "constraints": texts,
        "hard": [*counts][: int(hard)],
        "plots": int(plots or 0) or None,
        "model": "full",
        "balanced": False,
    }
    grid = itertools.product(*map(range, counts.values()))
    return arguments, np.array([p for p in grid if eval(code, dict(zip(counts, p, strict=True)))])


def region_records():
    """Each problem, with the best mean variance and D-efficiency of other searches."""
    with open(Path(__file__).parent / "data" / "region_records.csv") as stream:
        for *stated, _, variance, efficiency in [*csv.reader(stream)][1:]:
            yield *problem(*stated), float(variance), float(efficiency)


def measures(sheet, allowed):
    table, levels = sheet.to_dict(), [len(factor.values) for factor in sheet.factors]
    design = np.array([table[factor.name] for factor in sheet.factors], int).T
    assert {*map(tuple, design)} <= {*map(tuple, allowed)}
    return naive.region_measures(design, levels, allowed, table.get("whole_plot"))
