"""Chooses the search for a regular family and a method."""

from dataclasses import replace

import numpy as np

from williams_doe._algebra.design import Design, from_generators
from williams_doe._algebra.field import is_odd_prime
from williams_doe._algebra.sizes import SHIFTED_FAMILIES
from williams_doe._constructions.effort import Effort, Found
from williams_doe._constructions.regular.exact import exact
from williams_doe._constructions.regular.improve import improve
from williams_doe._constructions.regular.permuted import as_permuted, permuted
from williams_doe._constructions.regular.scoring import Size
from williams_doe._constructions.regular.sequential import sequential
from williams_doe._constructions.regular.textbook import textbook
from williams_doe._constructions.shipped import shipped_designs

_SHORT_SEARCH = 0.2


def _pick(family: str | None, found: dict[str, Found]) -> Found | None:
    """A Williams design is also a permuted one, and is preferred unless it is clearly beaten."""
    if family in SHIFTED_FAMILIES:
        return found.get(family or "")
    williams, other = found.get("williams"), found.get("permuted")
    if williams and not (other and other.beta4 < williams.beta4 * (1 - 1e-9)):
        return williams if family is None else as_permuted(williams)
    return other


def improve_families(size: Size, families: list[str | None], effort: Effort) -> list[Found]:
    """One design for each family, sharing the Williams search that the permuted one starts from."""
    found = {}
    wider = bool({None, "permuted"} & set(families))
    if "williams" in families or (wider and is_odd_prime(size.levels)):
        found["williams"] = improve(size, "williams", effort.until(0.5) if wider else effort)
    if "linear" in families:
        found["linear"] = improve(size, "linear", effort)
    if wider:
        found["permuted"] = permuted(size, found.get("williams"), effort)
    return [best for family in families if (best := _pick(family, found))]


def regular_design(
    size: Size, family: str | None, method: str, effort: Effort
) -> tuple[Design, float | None]:
    """The design for checked arguments, and its β₄ if that came with it."""
    if family == "regular":
        return textbook(size), None
    if size.factors == size.basic:  # the full factorial, which aliases nothing
        family = family or ("williams" if is_odd_prime(size.levels) else "permuted")
        design = from_generators(size.levels, np.empty((0, size.basic)), family=family)
        return replace(design, optimal=True), 0.0
    if method == "sequential":
        return sequential(size, family or "williams", [size.factors], effort.workers)[0]
    if method == "exact":
        return exact(size, family or "williams", effort)
    if method == "auto":
        if known := _pick(family, shipped_designs((size.levels,) * size.factors, size.runs)):
            return known
        effort = effort.times(_SHORT_SEARCH)
    return improve_families(size, [family], effort)[0]
