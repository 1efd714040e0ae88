"""Compares the shipped designs with the paper's method, at every size that both cover.

    python scripts/compare.py [PICTURE [SPREAD_PICTURE]] > sizes.csv

Each size is a row of the CSV. The summary in docs/comparison.md goes to standard error.
"""

import csv
import statistics
import sys
from collections.abc import Iterator
from typing import NamedTuple

import williams_doe as wd

PAPER_RUNS = (25, 49, 121)


class Measures(NamedTuple):
    beta4: float
    mm_3: float
    mm_n: float
    estimable: bool


class Row(NamedTuple):
    williams: wd.CatalogEntry
    paper: Measures
    best: Measures

    @property
    def better(self) -> bool:
        return self.best.beta4 < self.paper.beta4 * (1 - 1e-9)


def measure(design: wd.Design) -> Measures:
    low, full = wd.projection_maximin(design, [3, design.factors])
    return Measures(wd.beta_pattern(design)[3], low, full, wd.second_order(design).estimable)


def rows() -> Iterator[Row]:
    for entry in wd.Catalog().entries(family="williams"):
        size = entry.design.levels, entry.design.factors, entry.design.runs
        if len(entry.design.generators):
            paper, best = wd.construct(*size, method="sequential"), wd.construct(*size)
            yield Row(entry, measure(paper), measure(best))


def rivals(levels: int, factors: int) -> dict[str, wd.Design]:
    size = levels, factors, levels**2
    families = {name: wd.construct(*size, family=name) for name in ("free", "spread")}
    return {"the paper's": wd.construct(*size, method="sequential"), **families}


def summary(table: list[Row]) -> Iterator[str]:
    better = [row for row in table if row.better]
    cuts = [1 - row.best.beta4 / row.paper.beta4 for row in better]
    yield f"Lower β₄ at {len(better)} of {len(table)} sizes, by {statistics.median(cuts):.0%}"
    yield f"Higher at {sum(r.best.beta4 > r.paper.beta4 * (1 + 1e-9) for r in table)}"
    yield f"Halved at {sum(cut >= 0.5 for cut in cuts)}"
    yield f"Proven at {sum(row.williams.design.optimal for row in table)}"
    yield f"Mm_3 falls by over 1% at {sum(r.best.mm_3 < 0.99 * r.paper.mm_3 for r in better)}"
    yield f"Mm_n falls by over 1% at {sum(r.best.mm_n < 0.99 * r.paper.mm_n for r in better)}"
    yield f"No longer estimable at {sum(r.paper.estimable > r.best.estimable for r in better)}"
    yield f"Newly estimable at {sum(r.paper.estimable < r.best.estimable for r in better)}"
    for row in table:
        design = row.williams.design
        if design.runs in PAPER_RUNS:
            free = wd.construct(design.levels, design.factors, design.runs, family="free")
            values = row.paper.beta4, row.williams.beta4, row.best.beta4, wd.beta_pattern(free)[3]
            cells = [f"{beta4:.4g}" for beta4 in values]
            cells[1] += " ✓" * design.optimal
            yield f"| {design.runs} × {design.factors} | {' | '.join(cells)} |"
    for levels, factors in [(q, n) for q in (5, 7, 11) for n in range(3, q + 2)]:
        designs = rivals(levels, factors).values()
        paper, _, spread = (wd.beta_pattern(design)[3] for design in designs)
        cells = [f"{wd.maximin_distance(design):.2f}" for design in designs]
        cells.append(f"{spread / paper:.2f}")
        yield f"| {levels**2} × {factors} | {' | '.join(cells)} |"


def draw(table: list[Row], path: str) -> None:
    from matplotlib.figure import Figure

    sizes = sorted({(row.williams.design.runs, row.williams.design.levels) for row in table})
    cells = [
        (design.factors, sizes.index((design.runs, design.levels)), row)
        for row in table
        for design in [row.williams.design]
    ]
    figure = Figure((9, 5.2), layout="constrained")
    ax = figure.subplots()
    across, up, _ = zip(*cells, strict=True)
    cuts = [100 * (1 - row.best.beta4 / row.paper.beta4) if row.better else 0 for row in table]
    squares = ax.scatter(
        across, up, 130, cuts, marker="s", cmap="Blues", vmin=0, vmax=100, edgecolors="0.8"
    )
    proven = [(x, y) for x, y, row in cells if row.williams.design.optimal]
    ax.scatter(*zip(*proven, strict=True), 9, "darkorange", label="best Williams design proven")
    ax.set_yticks(range(len(sizes)), [f"{runs} runs, {levels} levels" for runs, levels in sizes])
    ax.set(xlabel="Factors", ylim=(len(sizes) - 0.3, -0.7))
    ax.legend(frameon=False, loc="upper right")
    figure.colorbar(squares, label="Cut in β₄ from the paper's method, %")
    figure.savefig(path, dpi=110)


def draw_spread(path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3.8), layout="constrained")
    for ax, factors in zip(figure.subplots(1, 2), (8, 12), strict=True):
        collapsed = wd.collapse_levels(wd.maxpro_lhd(121, factors), 11)
        wd.plot.projection_maximin(rivals(11, factors) | {"MaxPro, collapsed": collapsed}, ax=ax)
        ax.set_title(f"121 runs, {factors} factors at 11 levels")
    figure.savefig(path, dpi=100)


def main() -> None:
    table, out = list(rows()), csv.writer(sys.stdout, lineterminator="\n")
    measures = [f"{whose}_{name}" for whose in ("paper", "best") for name in Measures._fields]
    out.writerow(["levels", "runs", "factors", "williams_beta4", "williams_proven", *measures])
    for entry, paper, best in table:
        design = entry.design
        out.writerow([design.levels, *design.shape, entry.beta4, design.optimal, *paper, *best])
    print(*summary(table), sep="\n", file=sys.stderr)
    if len(sys.argv) > 1:
        draw(table, sys.argv[1])
    if len(sys.argv) > 2:
        draw_spread(sys.argv[2])


if __name__ == "__main__":
    main()
