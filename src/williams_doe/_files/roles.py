"""Tells a table's factors from its bookkeeping and its responses."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.errors import warn
from williams_doe._files.grid import Grid, plain_name

BLOCKS, RESPONSE, RUN_LABELS = "blocks", "a response", "run labels"
_ALWAYS = {
    r"blocks?|blk": BLOCKS,
    r"(run|std|standard|random|randomi[sz]ed)order|runno.+": RUN_LABELS,
    r"pttype|pointtype|cent(er|re)pt|replicates?|replication": "bookkeeping",
    r"responses?\d*": RESPONSE,
    r"notes?|comments?|remarks?": "notes",
}
# These could also name a factor, so the values must agree.
_IF_DISTINCT = re.compile(
    r"|unnamed\d+|(run|row|trial|exp|expt|experiment|test|obs|sample|case)s?(no|nr|num|number|id)?"
    r"|std|order|no|nr|id|index|name|rowname|rownames"
)
_IF_UNBALANCED = re.compile(r"(y|yield|results?|outcome|output|measurement|score|resp)\d*")
_ADVICE = "Name the factor columns with --columns (columns= in Python)."


class Roles(NamedTuple):
    factors: list[int]
    others: dict[int, str]


def _key(label: str) -> str:
    return re.sub(r"[\W_]", "", plain_name(label).casefold())


def role_by_name(label: str) -> str | None:
    return next((role for name, role in _ALWAYS.items() if re.fullmatch(name, _key(label))), None)


class _Profile:
    """How a column's values are spread."""

    def __init__(self, grid: Grid, column: int) -> None:
        values, gaps = grid.values(column), grid.gaps(column)
        self.filled = int((~gaps).sum())
        self.numeric = 2 * int(np.isfinite(values).sum()) > self.filled
        keys: Any = values[np.isfinite(values)] if self.numeric else grid.ids[~gaps, column]
        self.seen, counts = np.unique(keys, return_counts=True)
        self.count = len(self.seen)
        self.distinct = self.count == len(values)
        self.counting = bool(
            values[0] in (0, 1) and (values == values[0] + np.arange(len(values))).all()
        )
        steps = np.diff(self.seen / 2)
        self.even = self.numeric and self.count > 1 and np.ptp(steps) <= 0.05 * steps.max()
        if self.count % 2 and self.count > 1:  # centre points swell one level
            centre = self.count // 2 if self.numeric else counts.argmax()
            rest = np.delete(counts, centre)
            counts = rest if counts[centre] >= rest.max() or self.count > 3 else counts
        # 2 if every level is as frequent, 1 if nearly, and 0 if not, or if values seldom repeat.
        self.balance = 0
        if self.count > 1 and (2 * self.count <= len(keys) or self.even):
            slack = len(values) - len(keys)
            nearly = np.ptp(counts) <= max(1, slack, 0.3 * counts.mean()) and counts.min() > 1
            self.balance = 2 if np.ptp(counts) == 0 else int(nearly)


def _evident_role(grid: Grid, column: int, profile: _Profile) -> str | None:
    label = grid.header[column] if grid.header else None
    if label is not None and (role := role_by_name(label)):
        return role
    if not profile.filled:
        return "empty"
    if label is not None:
        named = _IF_DISTINCT.fullmatch(_key(label)) and (_key(label) or column == 0)
        if (named and profile.distinct) or (_key(label) == "pattern" and profile.count > 9):
            return RUN_LABELS
        if _IF_UNBALANCED.fullmatch(_key(label)) and profile.balance < 2:
            siblings = {_key(name) for name in grid.header or []}
            return None if _key(label) == "y" and "x" in siblings else RESPONSE
    if not profile.numeric and (2 * profile.count > profile.filled or profile.count == 1):
        return "text"
    return None


def _is_row_counter(grid: Grid, column: int, profiles: dict[int, _Profile]) -> bool:
    """1, 2, 3, ... is an index, unless it is the sorted column of a Latin hypercube."""
    others = [profile for other, profile in profiles.items() if other != column]
    spread = [profile for profile in others if profile.distinct]
    if not others or 2 * len(spread) <= len(others):
        return bool(others)
    if grid.header or any(np.array_equal(p.seen, profiles[column].seen) for p in spread):
        return False
    raise grid.source.error(
        f"column {grid.name(column)} counts the rows, but in a Latin hypercube it could also be a "
        f"factor. {_ADVICE}"
    )


def assign_roles(grid: Grid, claimed: Collection[int] = ()) -> Roles:
    """`claimed` are columns whose role the caller knows."""
    profiles = {c: _Profile(grid, c) for c in range(grid.width) if c not in claimed}
    others = {c: role for c, p in profiles.items() if (role := _evident_role(grid, c, p))}
    profiles = {column: profile for column, profile in profiles.items() if column not in others}
    for column in [column for column, profile in profiles.items() if profile.counting]:
        if _is_row_counter(grid, column, profiles):
            others[column] = RUN_LABELS
            del profiles[column]
    if not profiles:
        raise grid.source.error(f"no column looks like a factor. {_ADVICE}")
    balances = sorted(profile.balance for profile in profiles.values())
    leading = min(profile.balance for profile in list(profiles.values())[:2])
    usual = max(leading, balances[len(balances) // 2])
    typical = [profile for profile in profiles.values() if profile.balance >= usual]
    count = sorted(profile.count for profile in typical)[(len(typical) - 1) // 3]
    most = max(profile.count for profile in typical) if usual else 2 * count
    last = max(column for column, profile in profiles.items() if profile.balance >= usual)
    for column, profile in profiles.items():
        seldom_repeats = 2 * profile.count > profile.filled and not profile.even
        if (
            profile.distinct
            and profile.even
            and 4 * count <= profile.count
            and profile.seen[0] == 1
        ):
            if profile.seen[-1] == profile.count:  # 1..N shuffled, beside factors of few levels
                others[column] = RUN_LABELS
        elif usual and profile.balance >= usual:
            continue
        elif (seldom_repeats and (usual or profile.count > most)) or (
            usual and profile.count > most + 1 and column > last
        ):
            others[column] = RESPONSE
        elif usual and profile.count > 1 and np.isfinite(grid.values(column)).all():
            doubt = f"column {grid.name(column)} is not balanced as the other factors are"
            if column > last and not any(np.array_equal(profile.seen, p.seen) for p in typical):
                raise grid.source.error(f"{doubt}, and may be a response. {_ADVICE}")
            warn(f"{grid.source.name}: {doubt}. It was taken as a factor; check it. {_ADVICE}")
    return Roles(
        [column for column in profiles if column not in others], dict(sorted(others.items()))
    )


def choose_columns(grid: Grid, columns: Any, claimed: Collection[int] = ()) -> Roles:
    """The columns that the user names, or else those that look like factors."""
    if columns is None:
        return assign_roles(grid, claimed)
    wanted: Any = columns if np.iterable(columns) and not isinstance(columns, str) else [columns]
    factors = [grid.find(name) for name in wanted]
    if not factors or len(set(factors)) < len(factors) or set(factors) & set(claimed):
        raise ValueError("Name each factor column once, and not the response.")
    rest = [column for column in range(grid.width) if column not in {*factors, *claimed}]
    return Roles(factors, {c: role_by_name(grid.name(c)) or "not chosen" for c in rest})
