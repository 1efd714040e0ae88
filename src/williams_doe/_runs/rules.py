"""Constraints, once parsed: comparisons, joined by `and` and `or`. No `not` is left in them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from williams_doe._core.types import Floats
from williams_doe._runs.axes import Axis

ROUNDING = 1e-12  # of the size of what is compared, so that 0.1 + 0.2 is at most 0.3


@dataclass(frozen=True)
class Sum:
    """Of multiples of numeric factors."""

    factors: tuple[int, ...]
    weights: tuple[float, ...]
    relation: str  # to the bound: "<=", "<", "==" or "!="
    bound: float

    def opposite(self, relation: str) -> "Sum":
        return Sum(self.factors, tuple(-w for w in self.weights), relation, -self.bound)

    def lenient(self, amounts: Floats | float, side: int = -1) -> Floats:
        """Moved by their rounding, in favour of `<=` and against `<`. The bound's side is 1."""
        return np.asarray(
            amounts + side * (1 if self.relation == "<=" else -1) * ROUNDING * np.abs(amounts)
        )

    @property
    def limit(self) -> float:
        """Which the sum of the lenient amounts must not pass."""
        return float(self.lenient(self.bound, 1)) - 1e-300 * (self.relation == "<")

    def span(self, axes: Sequence[Axis]) -> float:
        pairs = zip(self.factors, self.weights, strict=True)
        return sum(abs(weight) * (axes[j].high - axes[j].low) for j, weight in pairs) or 1.0


@dataclass(frozen=True)
class Among:
    """A text factor has one of these labels, or with `is_inside` False, none of them."""

    factor: int
    labels: frozenset[str]
    is_inside: bool = True

    @property
    def factors(self) -> tuple[int, ...]:
        return (self.factor,)

    def by_level(self, axis: Axis) -> Floats:
        """1 where it fails."""
        return np.array(
            [(text in self.labels) != self.is_inside for text in axis.texts or ()], float
        )


@dataclass(frozen=True)
class Joined:
    parts: tuple["Rule", ...]
    needs_all: bool


Rule = Sum | Among | Joined


def negated(rule: Rule) -> Rule:
    if isinstance(rule, Joined):
        return Joined(tuple(map(negated, rule.parts)), not rule.needs_all)
    if isinstance(rule, Among):
        return replace(rule, is_inside=not rule.is_inside)
    if rule.relation in ("==", "!="):
        return replace(rule, relation="==" if rule.relation == "!=" else "!=")
    return rule.opposite("<" if rule.relation == "<=" else "<=")


def comparisons(rule: Rule) -> Iterator[Sum | Among]:
    if isinstance(rule, Joined):
        for part in rule.parts:
            yield from comparisons(part)
    else:
        yield rule


def factors_in(rule: Rule) -> set[int]:
    return {factor for each in comparisons(rule) for factor in each.factors}


def clauses_of(rule: Rule) -> list[Rule]:
    """All of which must hold."""
    if isinstance(rule, Joined) and (rule.needs_all or len(rule.parts) == 1):
        return [clause for part in rule.parts for clause in clauses_of(part)]
    return [rule]


def inequalities(rule: Rule, margin: Callable[[Sum], float] = lambda _: 0.0) -> Rule:
    """With only `<=` and `<`. What `<` or `!=` excludes is widened by its margin."""
    if isinstance(rule, Joined):
        return Joined(tuple(inequalities(part, margin) for part in rule.parts), rule.needs_all)
    if isinstance(rule, Among) or rule.relation == "<=":
        return rule
    if rule.relation == "<":
        return replace(rule, bound=rule.bound - margin(rule))
    is_equal = rule.relation == "=="
    relation, gap = ("<=", 0.0) if is_equal else ("<", margin(rule))
    sides = replace(rule, relation=relation), rule.opposite(relation)
    return Joined(tuple(replace(side, bound=side.bound - gap) for side in sides), is_equal)


def shortfall(rule: Rule, axes: Sequence[Axis], settings: Floats) -> Floats:
    """For a rule of inequalities, by run: 0 where it holds, and else the more, the farther off."""
    if isinstance(rule, Joined):
        each = np.reshape(
            [shortfall(part, axes, settings) for part in rule.parts], (-1, len(settings))
        )
        return np.asarray(each.sum(axis=0) if rule.needs_all else each.min(axis=0, initial=np.inf))
    if isinstance(rule, Among):
        axis = axes[rule.factor]
        return rule.by_level(axis)[np.rint(settings[:, rule.factor]).clip(0, axis.high).astype(int)]
    excess = rule.lenient(settings[:, rule.factors] * rule.weights).sum(axis=1) - rule.limit
    return np.where(excess > 0, np.maximum(excess / rule.span(axes), 1e-300), 0)


def binding(rule: Rule, axes: Sequence[Axis], setting: Floats) -> list[Sum]:
    """Of a rule of inequalities: sums that keep it, with this setting's labels, and on its side."""
    if not isinstance(rule, Joined):
        return [rule] if isinstance(rule, Sum) else []
    if rule.needs_all:
        return [each for part in rule.parts for each in binding(part, axes, setting)]
    found = [(shortfall(p, axes, setting[None])[0], binding(p, axes, setting)) for p in rule.parts]
    return min(found, key=lambda pair: (pair[0], len(pair[1])))[1]
