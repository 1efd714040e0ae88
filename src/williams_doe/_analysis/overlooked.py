"""Finds many like effects that hide one another from a search that adds terms one at a time.

With few runs, six equal squares each explain a sixth of the variation, and none stands out. Tested
together, they do.
"""

from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.types import CInts, Floats

GROUP_ALPHA = 0.001
_STAY_ALPHA = 0.02


class Subsets(NamedTuple):
    """A model is a flag for each term."""

    gram: Floats  # of the terms' columns, and last the response
    widths: Any  # by term: its columns
    parents: CInts  # terms × 2: the slopes that each needs, or -1
    df: int
    floor: float  # a residual sum that is only rounding

    def residual(self, model: Any) -> float | None:
        """None if the model is singular."""
        used = np.flatnonzero(np.repeat(model, self.widths))
        solution, _, rank, _ = np.linalg.lstsq(
            self.gram[np.ix_(used, used)], self.gram[used, -1], rcond=1e-10
        )
        left = self.gram[-1, -1] - solution @ self.gram[used, -1]
        return max(float(left), self.floor) if rank == len(used) else None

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
        while model.any():
            used = np.flatnonzero(model[owners])
            inverse, df = np.linalg.inv(self.gram[np.ix_(used, used)]), self.df - len(used)
            estimates = inverse @ self.gram[used, -1]
            variance = max(self.gram[-1, -1] - estimates @ self.gram[used, -1], self.floor) / df
            p_values = np.zeros(len(model))
            for term in np.setdiff1d(np.flatnonzero(model), self.parents[model]):
                own, width = owners[used] == term, self.widths[term]
                gain = estimates[own] @ np.linalg.solve(inverse[np.ix_(own, own)], estimates[own])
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
