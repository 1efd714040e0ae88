"""A size of free design, and what follows from the size alone."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from williams_doe._algebra.polynomials import integer_polynomials
from williams_doe._algebra.sizes import levels_text
from williams_doe._core.types import Integers

_MOST_LISTED = 5000  # ways to choose the levels that get one run more


@dataclass(frozen=True)
class Shape:
    level_counts: tuple[int, ...]
    runs: int

    def __str__(self) -> str:
        return f"{self.factors} factors at {levels_text(self.level_counts)} in {self.runs:,} runs"

    @property
    def factors(self) -> int:
        return len(self.level_counts)

    @property
    def mirrored(self) -> bool:
        """An odd run must mirror itself, and fewer pairs than factors would alias the slopes."""
        has_centre = all(levels % 2 for levels in self.level_counts)
        return self.runs >= 2 * self.factors and (self.runs % 2 == 0 or has_centre)

    @property
    def movable(self) -> int:
        """The runs that a search arranges. The others are their mirror images, and the centre."""
        return self.runs // 2 if self.mirrored else self.runs

    def in_order(self) -> "Shape":
        """For a search, so that the order of the factors has no bearing on what it finds."""
        return Shape(tuple(sorted(self.level_counts)), self.runs)

    def column(self, levels: int) -> Integers:
        """A column's entries, sorted. The first `movable` of them are the ones to arrange."""
        extra = _extra_levels(levels, self.runs % levels, self.mirrored)
        counts = self.runs // levels + np.isin(np.arange(levels), extra)
        return np.repeat(np.arange(levels), counts)

    def obstacle(self) -> str | None:
        """Why β₂ = 0 is out of reach at this size, if counting or parity shows it."""
        if self.factors >= self.runs:
            return f"{self.runs} runs cannot separate {self.factors} slopes from the mean"
        distinct = sorted(set(self.level_counts))
        for levels in distinct:
            column = self.column(levels)
            if any(p.values[column].sum() for p in integer_polynomials(levels, min(2, levels - 1))):
                return f"{self.runs} runs do not divide evenly among {levels} levels"
        # Centred levels are odd numbers for an even count, which fixes inner products modulo 4.
        even = sum(levels % 2 == 0 for levels in self.level_counts)
        multiple = 8 if self.mirrored and even >= 3 else 4 if even >= 2 else 1
        if self.runs % multiple:
            return f"{even} factors with even level counts need a multiple of {multiple} runs"
        for levels in distinct if self.mirrored and even else []:
            if levels % 2 and self.column(levels)[: self.movable].sum() % 2 != (
                self.movable * (levels // 2) % 2
            ):
                return f"parity sets {levels} levels against an even count in {self.runs} runs"
        return None


@functools.lru_cache(1024)
def _extra_levels(levels: int, count: int, mirrored: bool) -> tuple[int, ...]:
    """The levels that get one run more, chosen so that the means of p₁ to p₄ are least in turn."""
    if not count:
        return ()
    polynomials = [p.values.tolist() for p in integer_polynomials(levels, min(4, levels - 1))]

    def means(extra: tuple[int, ...]) -> list[int]:
        return [abs(sum(values[level] for level in extra)) for values in polynomials]

    if not mirrored and math.comb(levels, count) <= _MOST_LISTED:
        return min(itertools.combinations(range(levels), count), key=means)
    middle = (levels // 2,) * (count % 2)
    lower = levels // 2 - (len(middle) and levels % 2 == 0)  # the levels that can be paired

    def with_images(chosen: tuple[int, ...]) -> tuple[int, ...]:
        return (*chosen, *middle, *(levels - 1 - level for level in chosen))

    if math.comb(lower, count // 2) <= _MOST_LISTED:
        return min(map(with_images, itertools.combinations(range(lower), count // 2)), key=means)
    squares = np.array(polynomials[1], np.int64)
    return with_images(_cancelling(2 * squares[:lower], count // 2, squares[list(middle)].sum()))


def _cancelling(values: Integers, count: int, offset: int) -> tuple[int, ...]:
    """Evenly spread places, exchanged one at a time while that takes their sum nearer zero."""
    chosen = (2 * np.arange(count) + 1) * len(values) // (2 * count)
    while True:
        total = values[chosen].sum() + offset
        unused = np.setdiff1d(np.arange(len(values)), chosen)
        after = abs(total + values[unused] - values[chosen, None])
        if after.min() >= abs(total):
            return tuple(chosen.tolist())
        leaving, entering = np.unravel_index(after.argmin(), after.shape)
        chosen[leaving] = unused[entering]


def centred(codes: Integers, levels: int) -> Integers:
    """Whole numbers about 0: every one for an odd count of levels, and the odd ones otherwise."""
    return (2 * codes - (levels - 1)) // (1 + levels % 2)


def uncentred(values: Integers, levels: int) -> Integers:
    return (values * (1 + levels % 2) + levels - 1) // 2


def mirrored_design(half: Integers, levels: int, runs: int) -> Integers:
    """Centred half-runs, their mirror images, and centre runs for the rest."""
    centres = np.zeros((runs - 2 * len(half), half.shape[1]), np.int64)
    return uncentred(np.concatenate([half, -half, centres]), levels)
