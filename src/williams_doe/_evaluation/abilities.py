"""What a design can and cannot do, in the experimenter's words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.notices import Notice
from williams_doe._criteria.verdict import Verdict
from williams_doe._models.hidden import hidden_terms
from williams_doe._models.model import MAX_TERMS, Model, full_model_count, named_terms, standardised
from williams_doe._runs.runs import Runs

_MOST_CELLS = 4e6  # of the full model's matrix
NONE, SLIGHT, STRONG, WHOLE = 0.005, 0.15, 0.6, 0.999  # correlations


class Confounding(NamedTuple):
    """The worst correlations of a main effect, and the terms that cannot be estimated."""

    with_main: float
    with_second_order: float
    hidden: list[str]  # of the main effects and curvatures

    @property
    def worst(self) -> float:
        return max(self.with_main, self.with_second_order)


def confounding(runs: Runs) -> Confounding | None:
    """None if that would be slow to find."""
    count = full_model_count(runs.axes)
    if count > MAX_TERMS or count * len(runs) > _MOST_CELLS:
        return None
    model = Model(runs.axes, named_terms(runs.axes, "full")[1:])
    columns, owners = standardised(model.matrix(runs.coded())), model.owners
    factors = np.array([term[0] for term in owners if len(term) == 1])  # these come first
    correlations = abs(columns[:, : len(factors)].T @ columns).round(9)
    among, beyond = np.hsplit(correlations, [len(factors)])
    among = among[factors[:, None] != factors]
    return Confounding(
        float(among.max(initial=0)), float(beyond.max(initial=0)), hidden_terms(runs)
    )


def degree(correlation: float) -> str:
    words = {WHOLE: "wholly", STRONG: "strongly", SLIGHT: "partly", -1: "slightly"}
    return next(word for least, word in words.items() if correlation > least)


def _main_effects(found: Confounding, runs: Runs, is_whole: bool) -> str:
    linear = Model(runs.axes, named_terms(runs.axes, "linear"))
    if len(linear) + runs.blocks - 1 > len(runs) or found.with_main > WHOLE:
        return "This design cannot tell all the main effects apart."
    if found.worst < NONE:
        return "This design estimates every main effect, clear of curvature and interactions."
    others = (
        "one another" if found.with_main >= found.with_second_order else "curvature or interactions"
    )
    how = f"{degree(found.worst)} {'correlated' if is_whole else 'confounded'} with {others}"
    return f"This design estimates every main effect, but some are {how} (up to {found.worst:.2g})."


def _curvature(found: Confounding | None, runs: Runs) -> str:
    ordered = [axis for axis in runs.axes if not axis.nominal]
    straight = [axis.name for axis in ordered if axis.levels < 3]
    hidden = [axis.name for axis in ordered if found and f"{axis.name}^2" in found.hidden]
    if len(straight) == len(ordered):
        return "With two levels, it cannot show curvature." if ordered else ""
    if hidden:
        return f"It cannot tell apart the curvature of {listing(hidden, 8)}."
    but = (
        f" but {listing(straight, 8)}" if straight else " with ordered levels" * bool(runs.nominal)
    )
    return f"It can show curvature in every factor{but}." if found else ""


def _surface(verdict: Verdict, runs: Runs) -> str:
    if verdict.estimable is None or runs.factors == 1:
        return ""
    if not verdict.poor:
        return "It can fit the whole surface, with every two-factor interaction."
    how = "only too roughly to be of use" if verdict.estimable else "only a few at a time"
    return f"It cannot fit the whole surface: it estimates interactions {how}."


def abilities(runs: Runs, full: Verdict, beta: Sequence[float | None] = ()) -> Notice:
    """`full` is the verdict on the full model. `beta` serves if the design is very large."""
    if any(axis.component for axis in runs.axes):
        can = "cannot" if full.poor else "can"
        return Notice("abilities", f"This design {can} fit how every two components blend.")
    found = confounding(runs)
    if known := found or (Confounding(0, 0, []) if [*beta[:3]] == [0, 0, 0] else None):
        first = _main_effects(known, runs, bool(full.estimable) and not full.poor)
    parts = [first if known else "", _curvature(found, runs), _surface(full, runs)]
    return Notice(
        "abilities", " ".join(filter(None, parts)) or "This design is too large to look into."
    )
