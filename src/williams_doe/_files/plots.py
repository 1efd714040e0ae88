"""A table's whole plots, and the warning that a table has some which were not declared."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.types import Integers
from williams_doe._core.wording import argument, naming
from williams_doe._files.grid import Grid
from williams_doe._files.names import DERIVED
from williams_doe._files.profile import Profile
from williams_doe._files.structure import held_within
from williams_doe._runs.origin import RESPONSE, WHOLE_PLOTS
from williams_doe._runs.runs import Runs, numbered

NO_PLOT = "the whole plot is empty, but every run needs one. An added run may have a new one."
_MOST_COMPARED = 60


def plots_in(grid: Grid, column: int, block_of: Integers) -> Integers:
    """The same label in two blocks is two plots."""
    known, plot_of = ~grid.gaps(column), np.full(len(block_of), -1)
    values = grid.values(column)[known]
    labels = numbered(np.array(grid.texts(column))[known] if np.isnan(values).any() else values)
    plot_of[known] = numbered(block_of[known] * len(block_of) + labels)
    return plot_of


def _odd_lines(runs: Runs, factors: list[int]) -> list[int]:
    """Those of the runs that lack their plot's most common setting of these factors."""
    assert runs.plot_of is not None
    keys = [(plot, *row) for plot, row in zip(runs.plot_of, runs.settings[:, factors], strict=True)]
    usual = {key[0]: key for key, _ in reversed(Counter(keys).most_common())}
    return [n for n, key in zip(runs.origin.lines, keys, strict=True) if key != usual[key[0]]]


def check_plots_held(runs: Runs, name: str) -> None:
    assert runs.plot_of is not None
    known = runs.among(runs.plot_of >= 0)
    if not len(known):
        raise runs.origin.error(f"{name} is empty, but it should number the whole plots.", 0)
    if moved := [j for j, axis in enumerate(known.axes) if axis.hard and j not in known.hard]:
        names, lines = [known.axes[j].name for j in moved], _odd_lines(known, moved)
        warn(
            "plan-in-doubt",
            f"{listing(names)} was planned to stay the same within each {name}, but differs from "
            f"the rest of its plot on {known.origin.lines_text(lines, 12)}.",
            "If that is as it was run, the fit allows for it. Otherwise, correct it.",
            names,
        )
    elif not known.hard:
        found = f"No factor stays the same within each {name}, so those are only random blocks."
        remedy = "If its numbers start again in each replicate, give the replicates as the blocks."
        warn("no-hard-factor", found, remedy, [name])


def undeclared_plots(
    grid: Grid, factors: Sequence[int], others: Mapping[int, str], quiet: Collection[str]
) -> list[int]:
    """Warn of the first column that numbers groups in which a factor is held. Gives them all."""
    if len(factors) > _MOST_COMPARED:
        return []
    profiles, found = [Profile(grid, column) for column in factors], dict[int, list[int]]()
    for column, role in [*others.items()][:_MOST_COMPARED]:
        if role not in (RESPONSE, DERIVED, *quiet):
            held = held_within(Profile(grid, column), profiles)
            found |= {column: held} if held or role == WHOLE_PLOTS else {}
    for column, held in [*found.items()][:1]:
        name, names = grid.name(column), [grid.name(factors[place]) for place in held]
        sign = (
            f"groups in which {listing(names)} never change{'s' * (len(held) == 1)}"
            if held
            else "whole plots"
        )
        warn(
            "undeclared-plots",
            f"{grid.source.name}: column {name} numbers {sign}, and is no factor. If this was a "
            "split plot, the tests of the factors that were held are too optimistic.",
            "To allow for that, use " + argument("plots", name) + ". If every run was set up "
            "afresh, use " + naming("ignore", name) + ".",
            [name],
        )
    return [*found]
