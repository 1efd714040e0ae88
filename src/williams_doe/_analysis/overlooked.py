"""Finds many like effects that hide one another from a search that adds terms one at a time.

With few runs, six equal squares each explain a sixth of the variation, and none stands out. Tested
together, they do.
"""

from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.types import CInts, Floats
from williams_doe._models.least_squares import LeastSquares, compressed

GROUP_ALPHA = 0.001
_STAY_ALPHA = 0.02


class Subsets(NamedTuple):
    """A model is a flag for each term."""

    columns: Floats  # runs × the terms' columns, and last the response; all clear of the blocks
    widths: Any  # by term: its columns
    parents: CInts  # terms × 2: the slopes that each needs, or -1
    df: int
    floor: float  # a residual sum that is only rounding

    def solved(self, model: Any) -> LeastSquares:
        used = np.flatnonzero(np.repeat(model, self.widths))
        return LeastSquares(self.columns[:, used], self.columns[:, -1])

    def residual(self, model: Any) -> float | None:
        """None if the model is singular."""
        solution = self.solved(model)
        return None if solution.is_singular(1e-5) else max(solution.residual_squares, self.floor)

    def p_value(self, smaller: Any, larger: Any) -> float:
        """Of the F test of the larger model's further terms; 1 if there can be none."""
        from scipy import special

        added, df = int(self.widths @ (larger & ~smaller)), self.df - int(self.widths @ larger)
        if not added or df < 2 or (after := self.residual(larger)) is None:
            return 1.0
        gain = max((self.residual(smaller) or after) - after, 0)
        return float(special.fdtrc(added, df, gain / added / (after / df)))

    def pruned(self, model: Any) -> Any:
        """Drop the weakest term that no other needs, until all are clear."""
        from scipy import special

        model, owners = model.copy(), np.repeat(np.arange(len(model)), self.widths)
        kept = np.append(model[owners], True)
        # Many fits follow, and none need see every run.
        columns, owners = compressed(self.columns[:, kept]), owners[kept[:-1]]
        while model.any():
            used = np.flatnonzero(model[owners])
            solution, df = LeastSquares(columns[:, used], columns[:, -1]), self.df - len(used)
            variance, p_values = (
                max(solution.residual_squares, self.floor) / df,
                np.zeros(len(model)),
            )
            for term in np.setdiff1d(np.flatnonzero(model), self.parents[model]):
                gain, width = solution.gain(owners[used] == term), self.widths[term]
                p_values[term] = special.fdtrc(width, df, max(gain, 0) / width / variance)
            if p_values.max() < _STAY_ALPHA:
                break
            model[p_values.argmax()] = False
        return model

    def overlooked(self, model: Any, groups: list[Any]) -> Any:
        """The model with what matters of the group of terms that clearly improves it, or None."""
        p_values = [self.p_value(model, model | group) for group in groups]
        if min(p_values, default=1) >= GROUP_ALPHA:
            return None
        return self.pruned(model | groups[int(np.argmin(p_values))])
