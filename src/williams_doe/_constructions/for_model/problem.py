"""What a search for a model must choose, its tables for the kernel, and where a chain starts."""

import random
from typing import NamedTuple

import numpy as np

from williams_doe._core.repeatable import Stream
from williams_doe._core.types import CInts, Floats, Integers
from williams_doe._models.model import Model, block_contrasts
from williams_doe._models.moments import level_basis, moments
from williams_doe._regions.compiling import compiled
from williams_doe._regions.points import allowed_groups, allowed_sample
from williams_doe._runs.region import Region
from williams_ext.models.region import Rules, gram
from williams_ext.models.variance import Role

CRITERIA = ("I", "D")


class Problem(NamedTuple):
    """Choose the levels of some new runs."""

    model: Model  # on orthonormal axes; each axis's values are the levels to choose from
    balanced: bool
    earlier: Floats  # the matrix of the runs already made: the model's columns, then the blocks'
    block_of: Integers  # for each new run, from 0
    criterion: str = "I"
    region: Region | None = None
    plot_of: Integers | None = None  # sorted. With plots, `earlier` is whitened.

    @property
    def plots(self) -> Integers:
        """With none, each run is its own."""
        return np.arange(self.runs) if self.plot_of is None else self.plot_of

    @property
    def hard(self) -> list[int]:
        return [j for j, axis in enumerate(self.model.axes) if axis.hard]

    @property
    def has_conditions(self) -> bool:
        return bool(self.region or self.hard)

    @property
    def runs(self) -> int:
        return len(self.block_of)

    @property
    def width(self) -> int:
        return self.earlier.shape[1]

    @property
    def factors(self) -> int:
        return len(self.model.axes)


class Tables(NamedTuple):
    """The problem as the kernel takes it."""

    levels: CInts
    roles: CInts
    basis: Floats
    parts: CInts
    information: Floats
    weights: Floats
    plot_of: Integers
    rules: Rules | None


def _roles(problem: Problem) -> CInts:
    roles, region = np.zeros(problem.factors, np.intc), problem.region or Region()
    roles[problem.hard] |= int(Role.HARD)
    roles[region.factors] |= int(Role.RULED)
    roles[[*region.components]] |= int(Role.COMPONENT)
    roles[[*region.listed.factors]] |= int(Role.TABLED)
    # A table that holds components moves them itself.
    return np.where(roles & Role.TABLED, roles & ~int(Role.COMPONENT), roles).astype(np.intc)


def tables_of(problem: Problem) -> Tables:
    model, region = problem.model, problem.region
    bases = [*map(level_basis, model.axes)]
    levels = np.array([rows.shape[1] for rows in bases], np.intc)
    blocks = problem.width - len(model) + 1  # they enter as one more factor, which cannot move
    bases.append(np.vstack([np.ones(blocks), block_contrasts(np.arange(blocks), blocks).T]))
    columns = [*model.columns, *(((problem.factors, row),) for row in range(1, blocks))]
    basis = np.zeros((len(bases), max(map(len, bases)), max(b.shape[1] for b in bases)))
    for padded, rows in zip(basis, bases, strict=True):
        padded[: len(rows), : rows.shape[1]] = rows
    parts = np.zeros((problem.width, 6), np.intc)
    for row, column in zip(parts, columns, strict=True):
        row[: 2 * len(column)] = np.ravel(column)
    information = gram(np.ascontiguousarray(problem.earlier.round(9)))  # rounded as the bases are
    weights, count = np.zeros((problem.width, problem.width)), len(model)
    weights[:count, :count] = moments(model, region) if region else np.eye(count)
    rules = compiled(region, model.axes, range(problem.factors)) if region else None
    return Tables(levels, _roles(problem), basis, parts, information, weights, problem.plots, rules)


def _in_region(problem: Problem, region: Region, seed: int) -> Integers:
    """Each run of a plot is an allowed point with the hard settings of the plot's first."""
    places, stream = allowed_sample(region, problem.model.axes, problem.runs, seed), Stream(seed, 1)
    for factors, codes, _ in allowed_groups(region, problem.model.axes) if problem.hard else ():
        hard = [place for place, factor in enumerate(factors) if factor in problem.hard]
        for plot in np.unique(problem.plots).tolist() if hard else ():
            rows = np.flatnonzero(problem.plots == plot)
            alike = codes[(codes[:, hard] == places[rows[0], factors][hard]).all(axis=1)]
            places[rows[:, None], factors] = alike[
                (stream.uniform(len(rows)) * len(alike)).astype(int)
            ]
    places[:, problem.hard] = places[np.searchsorted(problem.plots, problem.plots)][:, problem.hard]
    return places.T


def start(problem: Problem, seed: int) -> CInts:
    """Factors, and then the blocks, × runs."""
    if problem.region:
        return np.array([*_in_region(problem, problem.region, seed), problem.block_of], np.intc)
    keys, columns = random.Random(seed).random, []
    for axis in problem.model.axes:
        units = problem.plots if axis.hard else np.arange(problem.runs)
        even = np.arange(units[-1] + 1) * len(axis.values) // (units[-1] + 1)
        columns.append(np.array(sorted(even, key=lambda _: keys()))[units])
    return np.array([*columns, problem.block_of], np.intc)
