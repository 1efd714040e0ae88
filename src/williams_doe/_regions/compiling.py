"""A region on a grid of levels, as the kernels take it."""

from collections.abc import Sequence

import numpy as np

from williams_doe._core.types import CInts, Floats
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Region
from williams_doe._runs.rules import Among, Joined, Rule, factors_in, inequalities
from williams_ext.models.region import Rules

_ALLOWED, _FORBIDDEN = -1, -2


def listed_codes(region: Region, axes: Sequence[Axis]) -> CInts:
    """The table's rows that are on the grid, as places among the levels, sorted."""
    settings = region.listed.settings(axes)
    codes, kept = np.zeros(settings.shape, np.intc), np.ones(len(settings), bool)
    for place, factor in enumerate(region.listed.factors):
        codes[:, place] = np.searchsorted(axes[factor].values, settings[:, place])
        kept &= np.isin(settings[:, place], axes[factor].values)
    return np.unique(codes[kept], axis=0) if codes.size else codes


class _Program:
    def __init__(self, axes: Sequence[Axis], factors: Sequence[int]) -> None:
        self.axes, self.factors = axes, [*factors]
        self.starts, self.bounds = [0], list[float]()
        self.reads, self.jumps = list[tuple[int, int]](), list[tuple[int, int]]()
        self.values: list[Floats] = [np.zeros(1)]
        self.length = 1

    def add(self, rule: Rule, failing: int, holding: int) -> int:
        """From the last comparison to the first. Gives the place of the first."""
        if isinstance(rule, Joined):
            following = holding if rule.needs_all else failing
            for part in rule.parts[::-1]:
                ends = (failing, following) if rule.needs_all else (following, holding)
                following = self.add(part, *ends)
            return following
        if isinstance(rule, Among):
            amounts, bound = [rule.by_level(self.axes[rule.factor])], 0.5
        else:
            pairs = zip(rule.factors, rule.weights, strict=True)
            amounts, bound = [rule.lenient(w * self.axes[j].values) for j, w in pairs], rule.limit
        for factor, by_level in zip(rule.factors, amounts, strict=True):
            self.reads.append((self.factors.index(factor), self.length + 1))
            self.values.append(np.append(by_level.min(), by_level))
            self.length += 1 + len(by_level)
        self.starts.append(len(self.reads))
        self.bounds.append(bound)
        self.jumps.append((failing, holding))
        return len(self.bounds) - 1


def compiled(region: Region, axes: Sequence[Axis], factors: Sequence[int]) -> Rules:
    """For points that have only these factors, and what concerns them alone."""
    program, own = _Program(axes, factors), {*factors}
    clauses = tuple(clause for clause in region.with_mixture if factors_in(clause) <= own)
    program.add(inequalities(Joined(clauses, True)), _FORBIDDEN, _ALLOWED)
    # The kernel starts at 0, so the order is turned round.
    last, reads = len(program.bounds) - 1, np.array(program.reads, np.intc).reshape(-1, 2)[::-1]
    jumps = np.array(program.jumps, np.intc).reshape(-1, 2)[::-1]
    levels = np.array([len(axes[j].values) for j in factors], np.intc)
    amounts = np.zeros((len(factors), levels.max()))
    for row, factor in zip(amounts, factors, strict=True):
        row[: len(axes[factor].values)] = axes[factor].values
    tabled = [factors.index(j) for j in region.listed.factors if j in own]
    return Rules(
        levels,
        len(reads) - np.array(program.starts[::-1], np.intc),
        np.ascontiguousarray(reads),
        np.concatenate(program.values),
        np.array(program.bounds[::-1], float),
        np.ascontiguousarray(np.where(jumps < 0, jumps, last - jumps), np.intc),
        np.array(tabled, np.intc),
        listed_codes(region, axes) if tabled else np.zeros((0, 0), np.intc),
        np.array([factors.index(j) for j in region.components if j in own], np.intc),
        amounts,
    )
