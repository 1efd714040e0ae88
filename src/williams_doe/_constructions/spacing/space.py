"""What there is to arrange: each column's values, and the runs that are there already."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from williams_doe._constructions.free.shape import Shape
from williams_doe._core.repeatable import Stream
from williams_doe._core.types import CInts, Floats, Integers, Singles

LABEL_GAP = 0.5  # of a range: how far apart any two labels count as being


@dataclass(frozen=True, eq=False)
class Space:
    """Values are shares of a range. A nominal column has its labels' places, spread over it."""

    values: Floats  # factors × runs, each column sorted
    steps: int  # in the range: the kernel's values are then exact, where they are evenly spaced
    fixed: Floats | None = None  # factors × earlier runs
    labels: dict[int, int] = field(default_factory=dict)  # how many each nominal column has
    mirrored: bool = False

    @property
    def factors(self) -> int:
        return len(self.values)

    @property
    def runs(self) -> int:
        return self.values.shape[1]

    @cached_property
    def all_values(self) -> Floats:
        return self.values if self.fixed is None else np.hstack([self.values, self.fixed])

    @property
    def length(self) -> float:
        """Of a range, in the kernel. Near 16, so that eighth powers stay in single precision."""
        return self.steps * 2.0 ** (4 - self.steps.bit_length())

    @cached_property
    def levels(self) -> Integers:
        return 1 + np.count_nonzero(np.diff(np.sort(self.all_values)), axis=1)

    def shapes(self) -> tuple[Floats, CInts]:
        """As `Scatter` takes them."""
        length, total = self.length, self.all_values.shape[1]
        step = length / np.maximum(self.levels - 1, 1)
        shapes = np.zeros((self.factors, 4))
        shapes[:, 0], shapes[:, 1] = length, step * step * np.where(self.levels < total, 0.3, 1e-4)
        shapes[:, 2] = shapes[:, 1] + length * length / 20
        for column in self.labels:
            shapes[column, 3] = gap = LABEL_GAP * length
            shapes[column, 1:3] = 0.3 * gap * gap, gap * gap
        return shapes, np.maximum(self.runs // self.levels, 1).astype(np.intc)

    def random_places(self, seed: int) -> Integers:
        """Factors × runs, into `values`."""
        if not self.mirrored:
            return np.argsort(Stream(seed).uniform(self.factors, self.runs), kind="stable")
        random, half = Stream(seed), self.runs // 2
        places = np.argsort(random.uniform(self.factors, half), kind="stable")
        places = np.where(random.signs(self.factors, half) < 0, places, self.runs - 1 - places)
        centre = np.full((self.factors, self.runs % 2), half)
        return np.hstack([places, centre, self.runs - 1 - places])

    def for_kernel(self, places: Integers) -> Floats:
        shares = np.take_along_axis(self.values, places, axis=1)
        shares = shares if self.fixed is None else np.hstack([shares, self.fixed])
        for column, count in self.labels.items():
            shares[column] *= count - 1  # so that no two labels are nearer than their gap
        return (shares - 0.5) * self.length

    def places(self, arranged: Singles) -> Integers:
        """From the kernel's values."""
        return np.argsort(np.argsort(arranged[:, : self.runs], kind="stable"), kind="stable")


def midpoints(runs: int, factors: int) -> Space:
    return Space(np.tile((np.arange(runs) + 0.5) / runs, (factors, 1)), runs)


def space_of(shape: Shape, may_mirror: bool = True) -> Space:
    values = np.array([shape.column(q) / (q - 1) for q in shape.level_counts])
    return Space(values, max(shape.level_counts) - 1, mirrored=may_mirror and shape.mirrored)
