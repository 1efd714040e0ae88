"""Factors with names, units and ranges, and the values of their levels."""

import decimal
import itertools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from williams_doe._core.checks import listing, whole_number
from williams_doe._core.errors import warn
from williams_doe._files.grid import Grid
from williams_doe._files.layout import ReadOptions, grid_of_columns, read_grid
from williams_doe._files.numerals import is_missing, is_numeral, parse_number
from williams_doe._files.roles import role_by_name
from williams_doe._files.source import open_source

_COLUMNS = ("name", "low", "high", "unit", "scale", "values", "levels")
_SCALES = {"": "linear", "lin": "linear", "linear": "linear", "log": "log", "logarithmic": "log"}
_EXACT_DIGITS = 12  # a value that ends within these is kept whole


def _real(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, (numbers.Real, Decimal)):
        raise TypeError(f"{what} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be finite, not {value}.")
    return float(value) + 0.0


def check_label(name: Any, what: str) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or is_numeral(name):
        raise ValueError(f"A {what} needs a name of printable text that is not a number: {name!r}.")
    return " ".join(name.split())


@dataclass(frozen=True)
class Factor:
    """A factor with a range, linear or logarithmic, or with explicit values in order.

    `levels` gives a range its own number of levels, in place of the run sheet's.

    >>> Factor("dose", 0.1, 1000, unit="mg", scale="log").level_values(5)
    [0.1, 1.0, 10.0, 100.0, 1000.0]
    >>> Factor("offset", -0.3, 0.3).level_values(5)
    [-0.3, -0.15, 0.0, 0.15, 0.3]
    """

    name: str
    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    unit: str = ""
    scale: str = "linear"
    values: Sequence[float] | Sequence[str] | None = None
    levels: int | None = None

    def __post_init__(self) -> None:
        name = check_label(self.name, "factor")
        if role := role_by_name(name):
            raise ValueError(f"A column named {name} is read back as {role}. Rename the factor.")
        if str(self.scale).lower() not in _SCALES:
            raise ValueError(f"The scale of {name} must be linear or log, not {self.scale!r}.")
        if not isinstance(self.unit, str) or not self.unit.isprintable():
            raise ValueError(f"The unit of {name} must be printable text.")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "scale", _SCALES[self.scale.lower()])
        least = self._check_range() if self.values is None else self._check_values()
        if self.levels is not None:
            count = whole_number(self.levels, f"The levels of {name}", 2)
            object.__setattr__(self, "levels", count)
            if self.values is not None and len(self.values) != count:
                raise ValueError(f"{name} has {len(self.values)} values, not {count}. Keep one.")
        if self.scale == "log" and least <= 0:
            raise ValueError(
                f"{name} is on a log scale, which cannot reach or pass zero. Use numbers above 0, "
                "or the linear scale."
            )

    def _check_range(self) -> float:
        if self.low is None or self.high is None:
            raise ValueError(f"{self.name} needs both low and high, or else values.")
        low, high = (_real(end, f"A bound of {self.name}") for end in (self.low, self.high))
        if low >= high:
            fix = "Exchange them." if low > high else "A factor must vary: widen it, or remove it."
            relation = "above" if low > high else "equal to"
            raise ValueError(f"{self.name} has low {low:g} {relation} high {high:g}. {fix}")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        return low

    def _check_values(self) -> float:
        if isinstance(self.values, str) or not np.iterable(self.values):
            raise TypeError(f"The values of {self.name} must be a list.")
        values: list[Any] = list(self.values)
        text = any(isinstance(value, str) for value in values)
        if text:
            values = [" ".join(str(value).split()) for value in values]
            if not all(value.isprintable() and value for value in values):
                raise ValueError(f"The values of {self.name} must be printable, and none empty.")
        else:
            values = [_real(value, f"A value of {self.name}") for value in values]
        if len(values) < 2 or len(set(values)) < len(values):
            raise ValueError(f"{self.name} needs two or more values, all different.")
        if not text and values not in (sorted(values), sorted(values, reverse=True)):
            raise ValueError(f"The values of {self.name} are its levels in order. Sort them.")
        for end, extreme in ((self.low, min), (self.high, max)):
            if end is not None and end != extreme(values):
                raise ValueError(f"{self.name} has a range that differs from its values. Keep one.")
        object.__setattr__(self, "values", tuple(values))
        return 0.0 if text else min(values)

    @property
    def label(self) -> str:
        """The column heading."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def is_text(self) -> bool:
        return self.values is not None and isinstance(self.values[0], str)

    def level_values(self, levels: int, digits: int = 6) -> list[Any]:
        """The value of each level. One that has no short form is rounded to `digits` of a step."""
        if self.values is not None:
            if len(self.values) != levels:
                raise ValueError(
                    f"{self.name} has {len(self.values)} values, but the design has {levels} "
                    f"levels. Give {levels} values, or a design whose column has that many."
                )
            return list(self.values)
        if self.levels not in (None, levels):
            raise ValueError(
                f"{self.name} has {self.levels} levels, but its column of the design has {levels}. "
                "Change one of them."
            )
        assert self.low is not None and self.high is not None
        values = _spaced(self.low, self.high, levels, self.scale, digits)
        if len(set(values)) < levels:
            raise ValueError(
                f"The range of {self.name} is too narrow for {levels} levels. Widen it."
            )
        return values

    def centre(self, levels: int, digits: int = 6) -> Any:
        values = self.level_values(levels, digits)
        if levels % 2:
            return values[levels // 2]
        if self.is_text:
            raise ValueError(f"{self.name} has no middle value, so there can be no centre points.")
        ends = values[levels // 2 - 1 : levels // 2 + 1] if self.values else values[:: levels - 1]
        return _spaced(min(ends), max(ends), 3, self.scale, digits)[1]


def _spaced(low: float, high: float, count: int, scale: str, digits: int) -> list[float]:
    """In decimal arithmetic on the numbers as written, so that 0.1 + 0.2 is 0.3."""
    with decimal.localcontext(decimal.Context(prec=50)):
        first, last, steps = Decimal(repr(low)), Decimal(repr(high)), count - 1
        if scale == "log":
            ratio = (last / first) ** (Decimal(1) / steps)
            exact = [first * ratio**i for i in range(count)]
        else:
            exact = [(first * (steps - i) + last * i) / steps for i in range(count)]
        values = [low]
        for before, value in itertools.pairwise(exact[:-1]):
            short = decimal.Context(prec=_EXACT_DIGITS).plus(value)
            if abs(short - value) > abs(value) * Decimal("1e-40"):
                smaller = min(abs(value), (value - before) * 10)
                short = round(value, digits - 1 - smaller.adjusted())
            values.append(float(short) + 0.0)
    return [*values, high]


def _split_values(text: str, mark: str) -> list[Any]:
    separator = next(
        (s for s in ("|", ";", ", ", "," if mark == "." else None) if s and s in text), None
    )
    if separator == "," and " " in text and all(map(is_numeral, text.split())):
        separator = None
    words = [word.strip() for word in text.split(separator)]
    for candidate in (mark, "," if mark == "." else "."):
        parsed = [parse_number(word, candidate) for word in words]
        if not np.isnan(parsed).any():
            return parsed
    return words


def _factors_of(grid: Grid) -> list[Factor]:
    header = [{"units": "unit"}.get(name.lower(), name.lower()) for name in grid.header or []]
    if len({name for name in header if name in _COLUMNS}) < sum(n in _COLUMNS for n in header):
        raise grid.source.error("a column heading appears twice. Remove one.")
    if "name" not in header or not ({"low", "high"} <= set(header) or "values" in header):
        raise grid.source.error(
            "a factor table has the columns name, low and high, and may have unit, scale, "
            f"values and levels. This has {listing([name for name in header if name], 12)}."
        )
    if unknown := [name for name in header if name and name not in _COLUMNS]:
        warn(
            f"{grid.source.name}: ignored {listing(unknown)}. The columns are {listing(_COLUMNS)}."
        )
    for note in grid.notes:
        warn(f"{grid.source.name}: {note}")
    factors = []
    for row, ids in enumerate(grid.ids):
        words = {name: grid.words[word] for name, word in zip(header, ids, strict=True)}
        bounds = []
        for end in ("low", "high", "levels"):
            given = not is_missing(words.get(end, ""))
            bounds.append(float(grid.numbers[ids[header.index(end)]]) if given else None)
            if given and math.isnan(bounds[-1] or 0):
                raise grid.cell_error(row, header.index(end), ", which is not a number.")
        unit, scale, values = (
            "" if is_missing(words.get(n, "")) else words[n] for n in _COLUMNS[3:6]
        )
        count: Any = bounds.pop()
        if count is not None and count % 1:
            raise grid.cell_error(row, header.index("levels"), ", which is not a whole number.")
        try:
            listed = _split_values(values, grid.decimal) if values else None
            described: dict[str, Any] = {"unit": unit, "scale": scale, "values": listed}
            levels = None if count is None else int(count)
            factors.append(Factor(words["name"], *bounds, levels=levels, **described))
        except ValueError as error:
            raise grid.source.error(str(error), grid.lines[row]) from None
    return factors


def _factor_from(name: str, setting: Any) -> Factor:
    if isinstance(setting, Mapping):
        return Factor(name, **setting)
    if isinstance(setting, str) or not np.iterable(setting):
        raise TypeError(
            f"Give {name} a (low, high) pair, a list of values or a dict, not {setting!r}."
        )
    items = list(setting)
    if len(items) in (2, 3) and not any(isinstance(item, str) for item in items[:2]):
        if len(items) == 2:
            return Factor(name, *items)
        if isinstance(items[2], str):
            return Factor(name, *items[:2], scale=items[2])
    return Factor(name, values=items)


def as_factors(factors: Any, options: ReadOptions | None = None) -> list[Factor]:
    """From a file, a DataFrame, a mapping of names to settings, or a list of Factors or dicts."""
    if isinstance(factors, (str, os.PathLike)) or hasattr(factors, "read"):
        found = _factors_of(read_grid(open_source(factors), options or ReadOptions(), "name"))
    elif hasattr(factors, "iloc"):
        joined = factors.map(lambda c: "|".join(map(str, c)) if isinstance(c, (list, tuple)) else c)
        found = _factors_of(grid_of_columns(joined))
    elif isinstance(factors, Mapping):
        found = [_factor_from(name, setting) for name, setting in factors.items()]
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


def check_distinct(names: list[str]) -> None:
    keys = [name.casefold() for name in names]
    if len(set(keys)) < len(keys):
        twice = next(name for i, name in enumerate(names) if keys[i] in keys[:i])
        raise ValueError(f"The name {twice} is a duplicate: it is used twice. Rename one.")
