"""Recognises a mixture in a table that has no plan."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.wording import argument
from williams_doe._files.grid import Grid
from williams_doe._files.profile import DESIGNED, SCATTERED, Profile
from williams_doe._files.regions import stated_region
from williams_doe._files.writing import number_text
from williams_doe._regions.recognition import MOST_COLUMNS, find_mixture, near_mixture
from williams_doe._regions.stating import with_roles
from williams_doe._runs.region import Region
from williams_doe._runs.runs import Runs


def _is_believable(components: Sequence[int], total: float, has_results: bool) -> bool:
    """In a bare design, columns may add up because it confounds them."""
    return bool(components) and (has_results or (len(components) > 2 and total in (1, 100)))


def components_in(grid: Grid, responses: Collection[int], settled: Collection[int]) -> list[int]:
    """The columns that make a mixture, and so are factors for sure."""
    if not grid.header or grid.width > MOST_COLUMNS:
        return []
    end = min(responses, default=0) or grid.width
    before = [c for c in range(end) if c not in responses and c not in settled]
    values = np.full((len(grid.ids), grid.width), np.nan)
    for column in before:
        values[:, column] = grid.values(column)
    components, total = find_mixture(values) or ([], 0)
    if not _is_believable(components, total, bool(responses)):
        return []
    grades = {column: Profile(grid, column).grade for column in before}
    # Beside planned columns, scattered ones that add up are the shares of a product.
    is_product = DESIGNED in grades.values() and all(grades[c] == SCATTERED for c in components)
    return [] if is_product else components


def _equality(runs: Runs, components: Sequence[int], total: float) -> str:
    names = [runs.axes[j].name for j in components]
    names = [f"`{name}`" if name.lower() in ("and", "or", "not", "in") else name for name in names]
    return f"{' + '.join(names)} == {number_text(total)}"


def _guessed_equality(runs: Runs, has_results: bool) -> str | None:
    numbers = np.where([bool(axis.texts) for axis in runs.axes], np.nan, runs.settings)
    components, total = find_mixture(numbers) or ([], 0)
    if _is_believable(components, total, has_results):
        return _equality(runs, components, total)
    if has_results and (near := near_mixture(numbers)):
        names = [runs.axes[j].name for j in near[0]]
        warn(
            "mixture",
            f"{listing(names, 12)} add up to about {near[1]:g} in most runs, but were taken as "
            "separate factors.",
            "If they are a mixture, use " + argument("constraints", _equality(runs, *near)) + ".",
            names,
        )
    return None


def in_region(runs: Runs, region: Region | None, notes: list[str], has_results: bool) -> Runs:
    """With no plan, columns that add up to a constant are a mixture, unless one is stated."""
    axes = [*runs.axes]
    is_open = runs.origin.is_guessed and not (region and region.components)
    text = _guessed_equality(runs, has_results) if is_open else None
    if text and (found := stated_region([text], axes, region)):
        region = replace(found, is_guessed=True)
        notes.append(f"In every run {text.replace('==', '=')}, so those were taken as a mixture.")
    if region is None:
        return runs
    for j in region.components if runs.origin.is_guessed else ():
        axes[j] = replace(axes[j], listed=tuple(np.unique(runs.settings[:, j]).tolist()))
    return replace(runs, planned=tuple(with_roles(axes, region)), region=region)
