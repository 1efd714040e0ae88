"""The settings that an experiment allows: constraints, a mixture, and a table of runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.types import Flags, Floats
from williams_doe._runs.axes import Axis
from williams_doe._runs.rules import Joined, Rule, Sum, factors_in, inequalities, shortfall

_STRICT = 2e-4  # of a sum's range


class Listed(NamedTuple):
    """The only combinations that some factors may take."""

    factors: tuple[int, ...] = ()
    rows: Sequence[Sequence[Any]] = ()  # numbers, or labels

    def settings(self, axes: Sequence[Axis]) -> Floats:
        """Rows × its factors. Rows with a label that these axes lack are left out."""
        found = np.empty((len(self.rows), len(self.factors)))
        for place, factor in enumerate(self.factors):
            known = {text: level for level, text in enumerate(axes[factor].texts or ())}
            cells = (row[place] for row in self.rows)
            found[:, place] = [known.get(cell, np.nan) for cell in cells] if known else [*cells]
        return found[~np.isnan(found).any(axis=1)]


@dataclass(frozen=True, eq=False)
class Region:
    """Factors are given by their places, and labels by their text."""

    texts: tuple[str, ...] = ()  # as the user wrote them
    clauses: tuple[Rule, ...] = ()  # but for the mixture's
    components: tuple[int, ...] = ()
    total: float = 0.0  # of the components
    listed: Listed = Listed()  # noqa: RUF009
    is_guessed: bool = False  # its mixture was told from the runs

    @cached_property
    def with_mixture(self) -> tuple[Rule, ...]:
        mixture = Sum(self.components, (1.0,) * len(self.components), "==", self.total)
        return self.clauses + (mixture,) * bool(self.components)

    @cached_property
    def factors(self) -> list[int]:
        return sorted({*self.listed.factors}.union(*map(factors_in, self.with_mixture)))

    def between_levels(self, axes: Sequence[Axis]) -> Rule:
        """The clauses, for settings off the levels.

        An excluded value covers half a step, and `<` keeps far enough inside for that to be shown.
        """

        def margin(rule: Sum) -> float:
            if rule.relation == "<" or len(rule.factors) > 1:
                return _STRICT * rule.span(axes)
            values, weight = axes[rule.factors[0]].values, rule.weights[0]
            gaps = abs(values * weight - rule.bound)
            others = gaps[gaps > 1e-9 * gaps.max()]
            return float(others.min()) / 2

        return inequalities(Joined(self.clauses, True), margin)

    def allows(self, axes: Sequence[Axis], settings: Floats, blur: float = 1e-9) -> Flags:
        """By run. A mixture may miss its total by `blur` of that."""
        found = shortfall(inequalities(Joined(self.clauses, True)), axes, settings) == 0
        found &= abs(settings[:, self.components].sum(axis=1) - self.total) <= blur * self.total
        if self.listed.factors:
            rows = {*map(tuple, self.listed.settings(axes).tolist())}
            own = settings[:, self.listed.factors].tolist()
            found &= np.array([tuple(row) in rows for row in own], bool)
        return found
