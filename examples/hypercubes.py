"""Draws a hypercube of 40 runs by each criterion, and one that was extended.

python examples/hypercubes.py PICTURE
"""

import sys

from matplotlib.figure import Figure

import williams_doe as wd

CRITERIA = ["spread", "orthogonal", "maximin", "maxpro", "uniform", "prediction"]

figure = Figure((12, 4), layout="constrained")
for row, factors in zip(figure.subplots(2, 7), (2, 3), strict=True):
    designs = {name: wd.lhd(40, factors, criterion=name) for name in CRITERIA}
    designs["25, then 15 more"] = wd.lhd(15, factors, extend=wd.lhd(25, factors))
    for ax, (name, points) in zip(row, designs.items(), strict=True):
        colours = ["C0"] * 25 + ["C0" if name in CRITERIA else "C1"] * 15
        ax.scatter(points[:, 0], points[:, 1], 14, colours, clip_on=False)
        ax.set(
            xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect=1, title=name * (factors == 2)
        )
    row[0].set_ylabel("two factors" if factors == 2 else "two of three factors")
figure.savefig(sys.argv[1], dpi=90)
