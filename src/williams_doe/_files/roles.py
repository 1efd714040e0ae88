"""Tells a table's factors from its bookkeeping and its responses."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.errors import warn
from williams_doe._files.grid import Grid, plain_name

BLOCKS, RESPONSE, RUN_LABELS = "blocks", "a response", "run labels"
SHEET_MARK = ["run_order", "std_order"]  # the first headings of a run sheet in format 1
_ALWAYS = {
    r"blocks?|blk": BLOCKS,
    r"(run|std|standard|random|randomi[sz]ed)order|runno.+|unnamed0": RUN_LABELS,
    r"(run|trial|expt?|experiment)(no|nr|num|number|id)?": RUN_LABELS,
    r"pttype|pointtype|cent(er|re)pt|replicates?|replication": "bookkeeping",
    r"responses?\d*": RESPONSE,
    r"notes?|comments?|remarks?": "notes",
}
# These could also name a factor, so the values must agree.
_IF_DISTINCT = re.compile(
    r"(row|test|obs|sample|case)(no|nr|num|number|id)?|runs|std|order|no|nr|id|index|(row)?names?"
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
        self.complete = len(keys) == len(values)
        self.distinct = self.count == len(values)
        self.counting = bool(
            values[0] in (0, 1) and (values == values[0] + np.arange(len(values))).all()
        )
        steps = np.diff(self.seen / 2)
        self.even = self.numeric and self.count > 1 and np.ptp(steps) <= 0.05 * steps.max()
        self.level = self.count > 1 and np.ptp(counts) == 0  # with no allowance for centre points
        if self.count % 2 and self.count > 1:  # centre points swell one level
            centre = self.count // 2 if self.numeric else counts.argmax()
            rest = np.delete(counts, centre)
            counts = rest if counts[centre] >= rest.max() else counts
        # 2 if every level is as frequent, 1 if nearly, and 0 if not, or if values seldom repeat.
        self.balance = 0
        if self.count > 1 and (2 * self.count <= len(keys) or self.even):
            slack = len(values) - len(keys)
            nearly = np.ptp(counts) <= max(1, slack, counts.mean() / 2) and counts.min() > 1
            # Where the levels do not divide the runs, a balanced design's counts differ by one.
            level = np.ptp(counts) <= (self.even and self.complete and counts.min() > 1)
            self.balance = 2 if level else int(nearly)


def _evident_role(grid: Grid, column: int, profile: _Profile) -> str | None:
    label = grid.header[column] if grid.header else None
    if label is not None and (role := role_by_name(label)):
        return role
    if not profile.filled:
        return "empty"
    if label is not None:
        named = _IF_DISTINCT.fullmatch(_key(label)) and profile.distinct
        unnamed = column == 0 and label in ("", "#")
        if named or unnamed or (_key(label) == "pattern" and profile.count > 9):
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


def _later_responses(profiles: dict[int, _Profile], known: list[int]) -> dict[int, str]:
    """Our own sheets end with their responses, so one of them marks where they start."""
    if not known or min(profiles, default=0) > min(known):
        return {}
    return {
        c: RESPONSE for c, profile in profiles.items() if c > min(known) and not profile.balance
    }


def _is_shuffled_order(profile: _Profile, levels: int) -> bool:
    """1..N in another order, beside factors of few levels."""
    is_permutation = np.array_equal(profile.seen, np.arange(1, profile.filled + 1))
    return is_permutation and 4 * levels <= profile.count


def _odd_ones_out(grid: Grid, profiles: dict[int, _Profile]) -> dict[int, str]:
    """The columns whose values are spread unlike those of the leading, or most, columns."""
    balances = [profile.balance for profile in profiles.values()]
    usual = max(min(balances[:2]), sorted(balances)[len(balances) // 2])
    typical = {column: p for column, p in profiles.items() if p.balance >= usual}
    counts = sorted(profile.count for profile in typical.values())
    few = counts[(len(counts) - 1) // 3]
    most = counts[-1] if usual else 2 * few
    # A damaged cell has an error of its own, and missing runs leave no column quite balanced.
    sound = all(profile.complete for profile in profiles.values())
    strict = usual == 2 and len(typical) > 1 and all(profile.level for profile in typical.values())
    roles = {}
    for column, profile in profiles.items():
        trailing, more_levels = column > max(typical), profile.count > most + 1
        seldom_repeats = 2 * profile.count > profile.filled and not profile.even
        counted = trailing and more_levels and (usual == 2 or (grid.header and not profile.even))
        suspect = strict or (trailing and grid.header and usual and not profile.balance)
        if _is_shuffled_order(profile, few):
            roles[column] = RUN_LABELS
        elif usual and column in typical:
            continue
        elif (seldom_repeats and (usual or more_levels)) or counted:
            roles[column] = RESPONSE
        elif sound and profile.count > 1 and suspect:
            doubt = f"column {grid.name(column)} is not balanced as the other factors are"
            coded_alike = any(np.array_equal(profile.seen, p.seen) for p in typical.values())
            if trailing and usual == 2 and not coded_alike:
                raise grid.source.error(f"{doubt}, and may be a response. {_ADVICE}")
            warn(f"{grid.source.name}: {doubt}. It was taken as a factor; check it. {_ADVICE}")
    return roles


def assign_roles(grid: Grid, claimed: Collection[int] = ()) -> Roles:
    """`claimed` are responses that the caller knows of."""
    profiles = {c: _Profile(grid, c) for c in range(grid.width) if c not in claimed}
    others = {c: role for c, p in profiles.items() if (role := _evident_role(grid, c, p))}

    def undecided() -> dict[int, _Profile]:
        return {column: profile for column, profile in profiles.items() if column not in others}

    if grid.header and grid.header[:2] == SHEET_MARK:
        responses = [column for column, role in others.items() if role in (RESPONSE, "empty")]
        others |= _later_responses(undecided(), [*claimed, *responses])
    for column, profile in undecided().items():
        if profile.counting and _is_row_counter(grid, column, undecided()):
            others[column] = RUN_LABELS
    if undecided():
        others |= _odd_ones_out(grid, undecided())
    if not undecided():
        raise grid.source.error(f"no column looks like a factor. {_ADVICE}")
    return Roles(list(undecided()), dict(sorted(others.items())))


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
