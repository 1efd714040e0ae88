"""The least effects that a sheet would detect, as its summary and a comparison give them."""

from collections.abc import Collection
from typing import NamedTuple

from williams_doe._evaluation.abilities import SLIGHT, confounding
from williams_doe._experiment.sheet import RunSheet, standing
from williams_doe._models.model import Model, named_terms

_FEW_FOR_THE_ERROR = 4  # runs


class Detected(NamedTuple):
    """In units of σ, for the factor that is worst off. None if it cannot be tested."""

    main_effect: float | None
    curvature: float | None


def told_effects(sheet: RunSheet, effects: dict[str, float]) -> dict[str, float]:
    """From its detectable `effects`.

    A full model that is estimable in name only would not be fitted. And where a model leaves few
    runs for the error, main effects that are clear of its other terms are better tested alone.
    """
    runs, model, verdict = standing(sheet)
    if model is None and verdict.in_name_only:
        effects = sheet.detectable_effects("pure-quadratic") or effects
    linear = Model(runs.axes, named_terms(runs.axes, "linear"))
    spare = len(runs) - runs.blocks - len(effects) - (len(linear) - len(linear.terms))
    if not effects or spare >= _FEW_FOR_THE_ERROR:
        return effects
    is_clear = (found := confounding(runs)) is not None and found.with_second_order < SLIGHT
    plain = sheet.detectable_effects("linear") if is_clear else {}
    return {term: min(size, plain.get(term, size)) for term, size in effects.items()}


def detected(effects: dict[str, float], names: Collection[str]) -> Detected:
    main, curved = ([effects[n + end] for n in names if n + end in effects] for end in ("", "^2"))
    return Detected(max(main, default=None), max(curved, default=None))
