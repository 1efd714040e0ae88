"""The factors of an experiment, from a factor table or from Python's containers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from williams_doe._core.checks import check_distinct, listing
from williams_doe._core.errors import FormatError
from williams_doe._core.notices import warn
from williams_doe._core.printable import printable
from williams_doe._core.types import File, Frame
from williams_doe._experiment.factors import UNSTATED, Factor
from williams_doe._files.factor_tables import FactorEntry, read_factor_table
from williams_doe._files.frames import is_table
from williams_doe._files.source import is_file
from williams_doe._files.stated import Labels, Stated

#: A file, a frame, a dict of ranges, values or arguments, or a list with one item for each factor.
Factors = (
    File | Frame | Mapping[str, object] | Iterable[Factor | Mapping[str, object] | Sequence[object]]
)


def _factor_of(entry: FactorEntry) -> Factor:
    try:
        factor = Factor(**entry.arguments)
    except ValueError as error:
        raise FormatError(printable(f"{entry.where} {error}")) from None
    if entry.middle is not None and not math.isclose(entry.middle, factor.centre(3), rel_tol=1e-3):
        warn(
            "ignored-column",
            f"{entry.where} {entry.middle:g} is not the centre of {factor.name}, and was ignored.",
            "To use it as a level, list the levels in a column values.",
            [factor.name],
        )
    return factor


def _factor_from(name: str, setting: Any) -> Factor:
    if isinstance(setting, Mapping):
        if "kind" in setting:
            raise TypeError(f'In a dict, mark {name} as nominal with "nominal": True, not "kind".')
        return Factor(name, **setting)
    if isinstance(setting, str) or not np.iterable(setting):
        raise TypeError(
            f"Give {name} a (low, high) pair, a list of values or a dict, not {setting!r}."
        )
    if isinstance(setting, (set, frozenset)):
        raise TypeError(f"A set has no order. Give the values of {name} as a list.")
    items = list(setting)
    if len(items) in (2, 3) and not any(isinstance(item, str) for item in items[:2]):
        if len(items) == 2:
            return Factor(name, *items)
        if isinstance(items[2], str):
            return Factor(name, *items[:2], scale=items[2])
    return Factor(name, values=items)


def as_factors(factors: Any, stated: Stated | None = None) -> list[Factor]:
    """`stated` says how to read a file."""
    if isinstance(factors, Mapping):
        found = [_factor_from(name, setting) for name, setting in factors.items()]
    elif is_file(factors) or is_table(factors):
        found = [*map(_factor_of, read_factor_table(factors, stated or Stated()))]
    elif np.iterable(factors):
        found = [
            item if isinstance(item, Factor) else Factor(**item) if isinstance(item, Mapping)
            else _factor_from(item[0], item[1:])
            for item in factors
        ]  # fmt: skip
    else:
        raise TypeError("Give the factors as a file, a DataFrame, a dict or a list of Factor.")
    if not found:
        raise ValueError("There are no factors. Give at least one.")
    check_distinct([factor.name for factor in found])
    return found


def with_factor_table(stated: Stated, factors: Factors | None) -> Stated:
    """What a factor table says joins what else was stated, which wins."""
    if factors is None:
        return stated
    described = {factor.name: factor for factor in as_factors(factors)}
    texts = {
        n: (Labels if f.nominal else tuple)(f.values)
        for n, f in described.items()
        if f.is_text and f.values
    }
    # Explicit values say nothing of the scale unless it is stated.
    scales = {
        name: str(f.scale)
        for name, f in described.items()
        if not f.is_text and (f.values is None or f.scale is not UNSTATED)
    }
    return stated._replace(
        columns=list(described) if stated.columns is None else stated.columns,
        orders={**texts, **(stated.orders or {})},
        scales={**scales, **(stated.scales or {})},
        nominal=stated.nominal_list() + [name for name, f in described.items() if f.nominal],
    )


def with_steps(factors: list[Factor], steps: Mapping[str, float]) -> list[Factor]:
    """By name. The name "" stands for every other factor that has a range and no step."""
    known = [name for factor in factors for name in (factor.name, factor.label)]
    if unknown := [name for name in steps if name and name not in known]:
        names = listing([factor.name for factor in factors], 20)
        raise ValueError(f"A step is given for {listing(unknown)}, but the factors are {names}.")
    usual = [f.step or (None if f.values else steps.get("")) for f in factors]
    return [
        replace(f, step=steps.get(f.name, steps.get(f.label, step)))
        for f, step in zip(factors, usual, strict=True)
    ]
