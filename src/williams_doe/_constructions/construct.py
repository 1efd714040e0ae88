"""Chooses the search for a family and a method."""

import math
import time
from dataclasses import replace

import numpy as np

from williams_doe._algebra.design import Design, from_generators
from williams_doe._algebra.field import is_odd_prime
from williams_doe._algebra.sizes import FAMILIES, SHIFTED_FAMILIES, check_levels, check_shape
from williams_doe._constructions.exact import exact
from williams_doe._constructions.improve import improve
from williams_doe._constructions.permuted import as_permuted, permuted
from williams_doe._constructions.scoring import Effort, Found, Size
from williams_doe._constructions.sequential import sequential
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._constructions.textbook import textbook
from williams_doe._core.checks import one_of, positive_number, seed_value, whole_number
from williams_doe._core.errors import LimitError
from williams_doe._core.parallel import worker_count

METHODS = ("auto", "sequential", "exact", "improve")
MAX_EFFORT = 1000
_SHORT_SEARCH = 0.2


def settle_family(family: str | None, method: str) -> str | None:
    """None is left only where the search may choose."""
    one_of(method, "method", METHODS)
    if family is None:
        return "williams" if method in ("sequential", "exact") else None
    one_of(family, "family", FAMILIES)
    if family == "permuted" and method in ("sequential", "exact"):
        raise ValueError(
            f'The permuted family has no {method} search. Use method="improve", or '
            'family="williams".'
        )
    if family == "regular" and method in ("exact", "improve"):
        raise ValueError(
            f"The regular family is the textbook design, with no {method} search. Leave method "
            'out, or search among its shifts with family="linear".'
        )
    return family


def check_effort(seed: int, effort: float, workers: int | None, time_limit: float | None) -> Effort:
    amount = positive_number(effort, "effort")
    if amount > MAX_EFFORT:
        raise LimitError(f"effort is limited to {MAX_EFFORT}. For more, try other seeds.")
    seconds = math.inf if time_limit is None else positive_number(time_limit, "time_limit")
    return Effort(seed_value(seed), amount, worker_count(workers), time.monotonic() + seconds)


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


def search(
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
        if known := _pick(family, shipped_designs(size)):
            return known
        effort = effort.times(_SHORT_SEARCH)
    return improve_families(size, [family], effort)[0]


def checked_size(levels: int, factors: int, runs: int | None, family: str | None) -> Size:
    levels, factors = check_levels(levels, family), whole_number(factors, "factors")
    runs = None if runs is None else whole_number(runs, "runs")
    return Size(levels, check_shape(levels, factors, runs, family), factors)


def construct(
    levels: int,
    factors: int,
    runs: int | None = None,
    *,
    family: str | None = None,
    method: str = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    workers: int | None = None,
    effort: float = 1.0,
) -> Design:
    """A design with β₁ = β₂ = β₃ = 0 and low β₄.

    Parameters
    ----------
    levels : int
        An odd prime, or any prime power for the families "permuted" and "regular".
    factors : int
    runs : int, optional
        A power of `levels`. By default the smallest that holds the factors.
    family : "williams", "linear", "permuted", "regular" or None
        None takes the best that the method can reach. "regular" is the textbook design, which is
        not searched and has β₃ > 0.
    method : "auto", "sequential", "exact" or "improve"
        "auto" answers from the shipped catalogue, or else by a short "improve".
    seed : int
        The same seed gives the same design, whatever `workers` is.
    time_limit : float, optional
        Seconds after which "exact" and "improve" return their best design so far, which then
        depends on the machine. The greedy pass that they start from always runs to its end.
    workers : int, optional
        Threads; None uses every core.
    effort : float
        Multiplies the work of "improve".

    Examples
    --------
    >>> design = construct(5, 3, method="sequential")
    >>> design
    Design(levels=5, runs=25, factors=3, family='williams', optimal=False)
    >>> design.generators.tolist()
    [[1, 1]]
    """
    family = settle_family(family, method)
    size = checked_size(levels, factors, runs, family)
    return search(size, family, method, check_effort(seed, effort, workers, time_limit))[0]
