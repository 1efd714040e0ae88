"""How a column's values are spread, and so how much it looks like a factor of a design."""

from functools import cached_property
from typing import Any

import numpy as np

from williams_doe._core.types import Integers
from williams_doe._files.grid import Grid
from williams_doe._files.names import is_own_sheet
from williams_doe._runs.spacing import hidden_levels

#: Values seldom repeat; they repeat, in no pattern; they are laid out as a design's are.
SCATTERED, REPEATING, DESIGNED = range(3)
_MOST_STAR_LEVELS = 7
_MOST_SEARCHED_ROWS = 5000
_MEASURED = 0.05  # of a step: the error in a setting. Clusters that arise by chance are looser.


class Profile:
    def __init__(self, grid: Grid, column: int) -> None:
        values, gaps = grid.values(column), grid.gaps(column)
        self.values, self.rows, self.filled = values, len(values), int((~gaps).sum())
        self.numeric = 2 * int(np.isfinite(values).sum()) > self.filled
        self._keys: Any = values if self.numeric else np.where(gaps, np.nan, grid.ids[:, column])
        self.seen, self.counts = np.unique(self._keys[np.isfinite(self._keys)], return_counts=True)
        self.count, self._own = len(self.seen), is_own_sheet(grid)
        words = {grid.words[word] for word in np.unique(grid.ids[:, column])[:8]}
        self.is_signs = not self.numeric and all(not word.strip("+-−–0") for word in words)
        self.complete = self.counts.sum() == self.rows
        self.distinct = self.count == self.rows
        self.counting = bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
        steps = np.diff(self.seen / 2)
        self.even = bool(self.numeric and self.count > 1 and np.ptp(steps) <= 0.05 * steps.max())
        self.consecutive = self.even and (steps == 0.5).all() and self.seen[0] % 1 == 0
        self.level = self.count > 1 and np.ptp(self.counts) == 0
        # Balanced or symmetric in its counts, to within one run.
        self.exact = self.count > 1 and (
            np.ptp(self.counts) <= 1 or abs(self.counts - self.counts[::-1]).sum() <= 2
        )

    @property
    def counts_from_one(self) -> bool:
        return bool(self.complete and self.consecutive and self.seen[0] == 1)

    @property
    def is_lopsided(self) -> bool:
        """It is one thing in nearly every run, and one other thing, or empty, in the rest."""
        states = np.bincount(self.codes)
        states = states[states > 0]
        return len(states) == 2 and states.min() <= self.rows / 5

    @cached_property
    def codes(self) -> Integers:
        """By row; a gap is a level of its own."""
        return np.searchsorted(self.seen, self._keys).astype(np.int64)

    def _is_balanced(self) -> bool:
        counts = self.counts
        if self._own and (counts < 3).sum() <= self.rows / 6 and (counts > 2).sum() > 1:
            main = counts[counts > 2]  # without the runs that were added or corrected
            if np.ptp(main) <= max(2, main.mean() / 2):
                return True
        if self.count % 2:  # centre points swell one level, or add one
            centre = self.count // 2 if self.numeric else counts.argmax()
            rest = np.delete(counts, centre)
            counts = rest if counts[centre] >= rest.max() or self.count == 3 else counts
        if self.even and np.ptp(counts) <= 1:
            return True
        slack = self.rows - self.counts.sum()
        return bool(counts.min() > 1 and np.ptp(counts) <= max(1, slack, counts.mean() / 2))

    def _is_symmetric(self) -> bool:
        """As in a composite, Box-Behnken or screening design, though a run or two be missing."""
        if not self.numeric or not 2 < self.count <= min(_MOST_STAR_LEVELS, 0.75 * self.rows):
            return False
        for points in [self.seen / 2, *([np.log(self.seen)] if self.seen[0] > 0 else [])]:
            if np.ptp(points + points[::-1]) <= 0.02 * np.ptp(points):
                return bool(abs(self.counts - self.counts[::-1]).sum() <= max(2, self.rows / 6))
        return False

    def _is_near_levels(self) -> bool:
        """As measured settings are, or planned ones among which a few runs were added."""
        if not (self.numeric and self.complete and self.rows <= _MOST_SEARCHED_ROWS):
            return False
        found = hidden_levels(self.values)
        # Two clusters are also what a response with one strong effect shows.
        if found is None or not 2 < len(found.values) <= self.rows / 3:
            return False
        misses = abs(self.values[:, None] - found.values) / np.gradient(found.values)
        return bool(np.quantile(misses.min(axis=1), 0.7) < _MEASURED)

    @cached_property
    def grade(self) -> int:
        if self.count < 2:
            return SCATTERED
        if self._is_balanced() or self._is_symmetric() or self._is_near_levels():
            return DESIGNED
        return REPEATING if 2 * self.count <= self.filled else SCATTERED


def distinct_runs(profiles: list[Profile]) -> int:
    """How many different settings these columns have between them."""
    return len(np.unique([profile.codes for profile in profiles], axis=1).T) if profiles else 1
