"""What the layout of a table's columns shows of their roles, whatever their headings' language."""

import numpy as np

from williams_doe._core.notices import Notice
from williams_doe._core.wording import Wording, argument, keyword, naming
from williams_doe._files.grid import Grid
from williams_doe._files.profile import Profile, distinct_runs


def looks_coded(profile: Profile) -> bool:
    if not profile.numeric:
        return profile.is_signs
    centred = profile.seen[0] < 0 and abs(profile.seen[0] + profile.seen[-1]) < 0.05
    return bool(
        (centred and profile.seen[-1] < 5) or (profile.consecutive and profile.seen[0] in (0, 1))
    )


def are_twins(one: Profile, other: Profile) -> bool:
    """Level for level the same, and in the same or the opposite order if both are numbers."""
    if one.count != other.count or distinct_runs([one, other]) > one.count or one.distinct:
        return False
    if np.array_equal(one.seen, other.seen):
        return False  # two factors that a design confounds
    ordered = (one.codes == other.codes).all() or (one.codes + other.codes == one.count - 1).all()
    return bool(ordered if one.numeric and other.numeric else one.count <= 3)


def is_point_type(profile: Profile, others: list[Profile]) -> bool:
    """It only tells centre, star and corner runs apart: how many factors are off their centres."""
    centred = [o for o in others if o.numeric and o.complete and o.count in (3, 5)]
    if not 1 < profile.count <= 4 or len(centred) < max(2, len(others) / 2):
        return False
    off_centre = sum(other.codes != other.count // 2 for other in centred)
    kinds = np.unique([off_centre, profile.codes], axis=1).shape[1]
    return bool(np.min(off_centre) == 0 and kinds == len(np.unique(off_centre)))


def is_counter(profile: Profile, others: list[Profile]) -> bool:
    """It counts 1, 2, 3, … where some factor is given in another way.

    One that is mostly at its middle, as all the others are, is a factor of a surface design.
    """
    is_centred = all(
        each.count == 3 and each.counts[0] == each.counts[2] < each.counts[1]
        for each in (profile, *others)
    )
    is_unlike = any(not (other.consecutive and other.seen[0] in (0, 1)) for other in others)
    return profile.counts_from_one and is_unlike and not is_centred


def restarts_within(profile: Profile, group: Profile) -> bool:
    """It numbers the runs of each group afresh."""
    is_unique = distinct_runs([profile, group]) == profile.rows
    return profile.counts_from_one and 1 < group.count < profile.count < profile.rows and is_unique


def is_odd_one(profile: Profile, others: list[Profile]) -> bool:
    """It has more levels than any planned factor, and some of them far more often than others."""
    is_planned = bool(others) and all(other.exact or other.level for other in others)
    has_more = profile.count > max(3, *(other.count for other in others), 0)
    return is_planned and has_more and profile.counts.max() > 3 * profile.counts.min() + 1


def held_within(group: Profile, factors: list[Profile]) -> list[int]:
    """The places of the factors that stay the same in each of its groups, while others vary."""
    if not (group.complete and 2 < group.count <= 0.75 * group.rows):
        return []
    fixed = [distinct_runs([group, factor]) == group.count for factor in factors]
    held = [place for place, f in enumerate(factors) if fixed[place] and 1 < f.count < group.count]
    return [] if all(fixed) else held


def counter_options(name: str) -> Wording:
    remedy = "If it numbers blocks, use " + argument("block", name) + "; if it numbers labels, "
    remedy += naming("nominal", name) + "; if it only counts repeats, " + naming("ignore", name)
    return remedy + ". To confirm it, name the factors with " + keyword("columns") + "."


def marked_runs(grid: Grid, column: int, factors: list[Profile]) -> Notice | None:
    """For a column that is no factor, if it sets a few runs apart other than by their settings."""
    profile = Profile(grid, column)
    if not profile.is_lopsided or (profile.numeric and not {*profile.seen} <= {0, 1}):
        return None
    if is_point_type(profile, factors):
        return None
    rows = np.flatnonzero(profile.codes != np.bincount(profile.codes).argmax())
    lines = ", ".join(str(grid.lines[row]) for row in rows[:12]) + ", …" * (len(rows) > 12)
    word = grid.texts(column)[rows[0]][:40]
    found = (
        f"{grid.source.name}: column {grid.name(column)} sets apart {grid.row_word} {lines} "
        f"({word or 'empty'}), but is no factor, and every run was used."
    )
    remedy = "To leave a run out, empty its response. To keep it, use "
    return Notice(
        "marked-runs",
        found,
        remedy + naming("ignore", grid.name(column)) + ".",
        (grid.name(column),),
    )
