"""Checks what the reader guessed against the results, and gives the flags that would pin it."""

import shlex

import numpy as np

from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._core.wording import argument, flag_for, naming
from williams_doe._files.grid import Grid
from williams_doe._files.names import role_by_name
from williams_doe._files.profile import Profile
from williams_doe._files.roles import Roles
from williams_doe._files.stated import Stated
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import MODELS, block_contrasts, full_model_count, model_of
from williams_doe._runs.origin import BLOCKS, BOOKKEEPING
from williams_doe._runs.runs import Response, Runs, numbered

_MUCH = 0.25  # of a response's variation
_LEAST_F = 16  # so that few runs do not give such a share by chance
_MOST_CELLS = 2**22
_MOST_REPEATS = 4


def _factor_terms(runs: Runs) -> Floats | None:
    """The columns of the largest model that leaves runs to judge another column by."""
    for name in MODELS if full_model_count(runs.axes) * len(runs) <= _MOST_CELLS else ():
        matrix = model_of(runs.axes, name).on(runs)
        if matrix.shape[1] + 4 <= len(runs):
            return matrix
    return None


def _explains_much(grid: Grid, column: int, runs: Runs, response: Response) -> bool:
    """Beyond the factors. A copy of the response, or another that they explain, does not count."""
    profile = Profile(grid, column)
    kept = np.isfinite(response.values) & (runs.block_of >= 0)
    kept &= np.isfinite(profile.values) if profile.numeric else ~grid.gaps(column)
    if kept.sum() < max(6, len(runs) / 2) or not (
        profile.numeric or profile.count <= len(runs) / 4
    ):
        return False
    results, codes = response.values[kept], numbered(profile.codes[kept])
    own = profile.values[kept, None] if profile.numeric else block_contrasts(codes, codes.max() + 1)
    is_copy = (
        profile.numeric and np.ptp(own) and abs(np.corrcoef(codes, numbered(results))[0, 1]) > 0.995
    )
    terms = _factor_terms(runs.among(kept))
    if terms is None or is_copy or not np.ptp(own) or abs(own).max() > 1e150:
        return False
    columns = np.column_stack([own, results])
    columns -= columns.mean(axis=0)
    left = LeastSquares(terms, columns)
    spare = left.df - own.shape[1]
    if (
        spare < 3
        or (left.residuals[:, :-1] ** 2).sum() / left.df
        < (columns[:, :-1] ** 2).mean(axis=0).sum() / 2
    ):
        return False
    fit = LeastSquares(left.residuals[:, :-1], left.residuals[:, -1])
    gain = float(fit.parts @ fit.parts)
    is_clear = gain / own.shape[1] > _LEAST_F * fit.residual_squares / spare
    return is_clear and gain > _MUCH * float(columns[:, -1] @ columns[:, -1])


def check_dropped(grid: Grid, roles: Roles, runs: Runs) -> None:
    """A guess is refused. A column of repeats is known by its name, and gets a warning."""
    repeats = [column for column, why in roles.others.items() if why == BOOKKEEPING]
    for column in dict.fromkeys([*roles.guessed, *repeats[:_MOST_REPEATS]]):
        for response in (r for r in runs.responses if r.is_sound):
            with np.errstate(all="ignore"):
                if not _explains_much(grid, column, runs, response):
                    continue
            name = grid.name(column)
            if column not in roles.guessed:
                found = f"Column {name} was left out, but explains much of {response.name}."
                remedy = "If it holds blocks, use " + argument("block", name) + "."
                warn("doubtful-column", found, remedy, [name])
                break
            factors = map(grid.name, sorted([*roles.factors, column]))
            raise grid.source.error(
                f"column {name} is not laid out as a factor, but explains much of {response.name}. "
                f"If it is a factor, use {naming('columns', *factors)}; if it holds blocks, "
                f"{argument('block', name)}; and to leave it out, {naming('ignore', name)}."
            )


def pins(grid: Grid, roles: Roles, runs: Runs, stated: Stated) -> list[str]:
    """With those that were stated, so that a command needs no other flag to read the file."""
    names = [grid.name(column) for column in range(grid.width)]
    names = [name if names.count(name) == 1 else str(c + 1) for c, name in enumerate(names)]
    named = [(names[column], axis) for column, axis in zip(roles.factors, runs.axes, strict=True)]
    lists = {
        "columns": [name for name, _ in named],
        "ignore": [names[grid.find(name)] for name in stated.ignored_list()],
        "log": [name for name, axis in named if axis.scale == "log"],
        "linear": [
            n
            for n, a in named
            if a.scale == "linear" and not (a.texts or a.component or a.is_exact)
        ],
        "nominal": [name for name, axis in named if axis.nominal],
    }
    flags = [flag_for(flag, values) for flag, values in lists.items() if values]
    flags += [flag_for("order", a.texts, name) for name, a in named if a.texts and not a.nominal]
    placing = grid.placing
    blocks = [names[c] for c, why in roles.others.items() if why == BLOCKS]
    single = {
        "block": next((name for name in blocks if not role_by_name(name)), ""),
        "plots": runs.origin.plot_column or "",
        "decimal": grid.decimal * (grid.decimal == ","),
        "encoding": placing.encoding * (not placing.encoding.startswith("utf")),
        "sheet": placing.worksheet * placing.has_other_worksheets,
    }
    texts = [("constraint", text) for text in (runs.region.texts if runs.region else ())]
    return flags + [f"--{flag} {shlex.quote(v)}" for flag, v in [*single.items(), *texts] if v]
