"""Six designs for six factors, side by side: python examples/which_design.py [PICTURE]"""

import itertools
import sys

import numpy as np
from numpy.typing import NDArray

import williams_doe as wd

FACTORS, LEVELS, RUNS = 6, 7, 49
GRID = [range(LEVELS)] * FACTORS  # all are judged on the same levels, used or not


def three_level(family: str, runs: int) -> NDArray[np.int64]:
    """At the ends and the middle of the seven levels."""
    return 3 * wd.construct(3, FACTORS, runs, family=family).matrix


def designs() -> dict[str, NDArray[np.int64]]:
    size = LEVELS, FACTORS, RUNS
    return {
        "Williams": wd.construct(*size).matrix,
        "free": wd.construct(*size, family="free").matrix,
        "model": wd.construct(*size, model="full").matrix,
        "model, unbalanced": wd.construct(*size, model="full", balanced=False).matrix,
        "central composite": three_level("central-composite", RUNS),
        "definitive screening": three_level("screening", 2 * FACTORS + 1),
    }


def row(name: str, design: NDArray[np.int64]) -> str:
    model = wd.second_order(design, levels=GRID)
    correlations = abs(model.term_correlations - np.eye(len(model.terms) - 1))
    variance = model.mean_variance
    cells = [
        name,
        len(design),
        max(len(set(column)) for column in design.T),
        min(len({*zip(*pair, strict=True)}) for pair in itertools.combinations(design.T, 2)),
        f"{correlations[:FACTORS].max():.2f}",
        f"{correlations[FACTORS:, FACTORS:].max():.2f}",
        "not estimable" if not model.estimable else f"{variance:,.{int(variance < 100)}f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def draw(named: dict[str, NDArray[np.int64]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 5.3), layout="constrained")
    for ax, (name, design) in zip(figure.subplots(2, 3).flat, named.items(), strict=True):
        points, counts = np.unique(design[:, :2], axis=0, return_counts=True)
        ax.scatter(*points.T, 28 * counts)
        ax.set(title=name, xlim=(-1, LEVELS), ylim=(-1, LEVELS), xticks=[], yticks=[], aspect=1)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    named = designs()
    print(*itertools.starmap(row, named.items()), sep="\n")
    if len(sys.argv) > 1:
        draw(named, sys.argv[1])
