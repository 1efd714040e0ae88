"""The region that constraints state, and the axes as a mixture makes them."""

from collections.abc import Sequence
from dataclasses import replace

from williams_doe._core.checks import listing
from williams_doe._core.errors import LimitError
from williams_doe._regions.parsing import parse_constraint
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Listed, Region
from williams_doe._runs.rules import Rule, Sum, clauses_of, comparisons

MAX_COMPARISONS = 500


def _is_mixture(clause: Rule) -> bool:
    return isinstance(clause, Sum) and clause.relation == "==" and len(clause.factors) > 1


def _total(mixture: Sum, axes: Sequence[Axis]) -> float:
    names, total = [axes[j].name for j in mixture.factors], mixture.bound / mixture.weights[0]
    if len({*mixture.weights}) > 1 or total <= 0:
        raise ValueError(
            f"An equality makes a mixture, so write it as {' + '.join(names)} == a total above 0. "
            "If one factor only follows from the others, leave it out."
        )
    if negative := [axes[j].name for j in mixture.factors if axes[j].low < 0]:
        raise ValueError(f"{listing(negative)} is in a mixture, so its values must be 0 or more.")
    return total


def region_of(texts: Sequence[str], listed: Listed, axes: Sequence[Axis]) -> Region | None:
    if len(texts) > MAX_COMPARISONS:
        raise _too_many()
    clauses = [c for text in texts for c in clauses_of(parse_constraint(text, axes))]
    if sum(1 for clause in clauses for _ in comparisons(clause)) > MAX_COMPARISONS:
        raise _too_many()
    if not clauses and not listed.factors:
        return None
    rest = tuple(clause for clause in clauses if not _is_mixture(clause))
    sums = [clause for clause in clauses if isinstance(clause, Sum) and _is_mixture(clause)]
    mixtures = {(mixture.factors, _total(mixture, axes)) for mixture in sums}
    if len(mixtures) > 1:
        raise ValueError(
            "Only one equality can make a mixture. For a second, leave one of its components out, "
            "and keep the sum of the others within their total with <=."
        )
    return Region(tuple(texts), rest, *(mixtures.pop() if mixtures else ((), 0.0)), listed)


def _too_many() -> LimitError:
    return LimitError(
        f"Constraints are limited to {MAX_COMPARISONS} comparisons. Give a table of allowed runs."
    )


def with_roles(axes: Sequence[Axis], region: Region | None) -> list[Axis]:
    """Components are on a linear scale, as their sum is. The widest is the slack."""
    components = region.components if region else ()
    slack = max(components[::-1], key=lambda j: axes[j].high - axes[j].low, default=None)
    return [
        replace(axis, component=True, slack=j == slack, scale="linear") if j in components else axis
        for j, axis in enumerate(axes)
    ]
