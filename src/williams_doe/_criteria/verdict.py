"""Whether a model can be fitted and how well, as far as that can be told promptly."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core import costs
from williams_doe._core.checks import listing
from williams_doe._core.parallel import interruptibly
from williams_doe._core.types import ModelTerms
from williams_doe._criteria.second_order import IN_NAME_ONLY
from williams_doe._criteria.symmetry import mirror_order
from williams_doe._models.decomposition import decomposition_seconds
from williams_doe._models.model import (
    MAX_TERMS,
    Model,
    full_model_count,
    model_of,
    second_order_count,
)
from williams_doe._models.precision import precision
from williams_doe._runs.coding import Coded
from williams_doe._runs.runs import Runs

_QUICK_SECONDS = 2.0
_TITLES = {
    "full": "full second-order model",
    "pure-quadratic": "pure-quadratic model",
    "linear": "linear model",
}


class Verdict(NamedTuple):
    """What is None would have been slow to settle."""

    estimable: bool | None
    terms: int
    reason: str
    mean_variance: float | None = None
    d_efficiency: float | None = None
    title: str = _TITLES["full"]
    basis: str = ""  # of those two figures, in a region or with whole plots

    @property
    def in_name_only(self) -> bool:
        return bool(self.estimable) and (self.mean_variance or 0) > IN_NAME_ONLY * self.terms

    @property
    def poor(self) -> bool:
        return self.estimable is False or self.in_name_only

    def to_dict(self) -> dict[str, Any]:
        names = "estimable", "terms", "mean_variance", "d_efficiency", "in_name_only"
        record = {name: getattr(self, name) for name in names}
        return record | ({"mean_variance": None} if self.mean_variance == math.inf else {})

    def __str__(self) -> str:
        model = f"The {self.title} ({self.terms:,} terms)"
        if not self.estimable:
            state = "was not checked" if self.estimable is None else "is not estimable"
            return f"{model} {state}: {self.reason}."
        if self.mean_variance is None:
            return f"{model} is estimable."
        variance = self.mean_variance
        if self.basis:  # there the number of terms is no bound
            return (
                f"{model} is estimable{' in name only' * self.in_name_only}. {self.basis}, its "
                "mean "
                f"variance is {variance:,.4g} and its D-efficiency {self.d_efficiency:.0%}."
            )
        return (
            f"{model} is estimable{' in name only' * self.in_name_only}. Its mean variance is "
            f"{format(variance, ',.0f' if variance >= 1000 else '.4g')} against an ideal of "
            f"{self.terms:,}, and its D-efficiency {self.d_efficiency:.0%}."
        )


def _refusal(count: int, reason: str) -> Verdict:
    return Verdict(False, count, reason, math.inf, 0.0)


def room_verdict(levels: Sequence[int], runs: int) -> Verdict:
    """What counting alone can tell of the full model, in a mirror-symmetric design."""
    count = second_order_count(levels)
    even, pairs = count - len(levels), (runs + 1) // 2
    if count > runs:
        return _refusal(count, f"there are only {runs:,} runs")
    if even > pairs:
        return _refusal(
            count, f"mirror symmetry leaves {pairs:,} distinct runs for the {even:,} even terms"
        )
    return Verdict(None, count, "it is too large to check promptly")


def _counted(runs: Runs) -> Verdict:
    """For the full model."""
    levels, count = [axis.levels for axis in runs.axes], full_model_count(runs.axes)
    if count > len(runs):
        return _refusal(count, f"there are only {len(runs):,} runs")
    plain = not any(axis.nominal or axis.component for axis in runs.axes) and all(
        np.allclose(coded := axis.coded(seen), -coded[::-1])
        for axis, seen in zip(runs.axes, runs.seen, strict=True)
    )
    verdict = room_verdict(levels, len(runs))
    seen = Coded(runs.codes, np.array([len(values) for values in runs.seen], np.intc))
    if verdict.estimable is False and plain and mirror_order(seen) is not None:
        return verdict
    return Verdict(None, count, "it is too large to check promptly")


def _full_rank_in_a_sample(runs: Runs, model: Model) -> bool:
    """Full rank on some of the runs is full rank on all, and Cholesky shows it cheaply."""
    scattered = np.argsort(np.arange(len(runs)) * 0.6180339887498949 % 1)[: 4 * len(model)]
    seconds = costs.Matrices.GRAM * len(scattered) * len(model) ** 2
    if seconds < _QUICK_SECONDS and not any(moved.any() for moved in runs.rounding()):
        matrix = model.on(runs, scattered)
        gram = interruptibly(lambda: matrix.T @ matrix / len(matrix), seconds)
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(gram - 1e-9 * np.eye(len(gram)))
            return True
    return False


def quick_verdict(runs: Runs, model: ModelTerms = "full") -> Verdict:
    title = _TITLES[model] if isinstance(model, str) else "chosen model"
    if title == _TITLES["full"]:
        verdict = _counted(runs)
        if verdict.estimable is False or verdict.terms > MAX_TERMS:
            return verdict
    built = model_of(runs.axes, model)
    count, width = len(built), len(built) + runs.blocks - 1
    if width > MAX_TERMS or decomposition_seconds(len(runs), width) > _QUICK_SECONDS:
        if _full_rank_in_a_sample(runs, built):
            return Verdict(True, count, "", title=title)
        return Verdict(None, count, "it is too large to check promptly", title=title)
    found = precision(built, runs)
    reason = "" if found.estimable else f"its rank is {found.rank:,}"
    if found.parts.blur:
        reason += ", to within the rounding of the values"
    elif reason and runs.blocks > 1:
        reason += ", beside the blocks"
    bases = ["against equal use of all the allowed points"] * bool(runs.region)
    bases += ["if whole plots vary as much as the runs in them"] * bool(runs.plots)
    figures = found.mean_variance, found.d_efficiency
    return Verdict(found.estimable, count, reason, *figures, title, listing(bases).capitalize())
