"""Run sheets: a design in real units, in the order in which to run it."""

import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from williams_doe._algebra.design import Design
from williams_doe._algebra.sizes import FREE, check_level_counts, is_regular_size, least_basic
from williams_doe._constructions.construct import construct
from williams_doe._constructions.regular.spare import spare_columns
from williams_doe._core.atomic import PathLike, atomic_file
from williams_doe._core.checks import seed_value, whole_number
from williams_doe._core.extras import require
from williams_doe._core.limits import MAX_FREE_RUNS, check_size
from williams_doe._criteria.arrays import as_table
from williams_doe._criteria.coding import Coded, ranked
from williams_doe._criteria.model import decompose, decomposition_seconds, second_order_terms
from williams_doe._criteria.second_order import Verdict, prompt_verdict
from williams_doe._experiment.axes import Axis
from williams_doe._experiment.blocks import Blocking, choose_blocks, deal_blocks
from williams_doe._experiment.factors import Factor, as_factors, check_distinct, check_label
from williams_doe._experiment.surface import blocked_matrix
from williams_doe._files.roles import SHEET_MARK
from williams_doe._files.writing import suffix_of, write_table
from williams_doe._kernels.arrays import Integers

DEFAULT_LEVELS = 5


@dataclass(frozen=True, eq=False)
class RunSheet:
    """The result of `run_sheet`.

    Attributes
    ----------
    columns : run_order, std_order, block if there are blocks, the factors, and the responses
    rows : in run order; responses are None
    factors : the Factor of each factor column
    design : what the sheet was made from
    seed : of the run order; None if it is not randomised
    block_aliases : for each model term that blocks alias, the share of its variation that they take
    """

    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]] = field(repr=False)
    factors: tuple[Factor, ...] = field(repr=False)
    design: Any
    seed: int | None
    block_aliases: dict[str, float] = field(repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def to_dict(self) -> dict[str, list[Any]]:
        """A list for each column. Fill in a response, and `fit` takes it."""
        return dict(zip(self.columns, map(list, zip(*self.rows, strict=True)), strict=True))

    def to_frame(self) -> Any:
        """Text factors are ordered categoricals, and responses are NaN."""
        pandas = require("pandas", "to_frame")
        frame = pandas.DataFrame(self.to_dict())
        for name, first in zip(self.columns, self.rows[0], strict=True):
            if first is None:
                frame[name] = np.nan
        for factor in self.factors:
            if factor.is_text:
                frame[factor.label] = pandas.Categorical(frame[factor.label], factor.values, True)
        return frame

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write .xlsx, .tsv, or else CSV, by suffix."""
        with atomic_file(path, overwrite) as stream:
            write_table(stream, suffix_of(path), self.columns, self.rows)


def _level_counts(factors: list[Factor], levels: Any) -> tuple[int, ...]:
    """A factor's own count comes first. The rest take `levels`, or else the number of values."""
    own = [len(f.values) if f.values is not None else f.levels for f in factors]
    # A count that was given, and that no factor would take, is a mistake to report.
    binding = np.iterable(levels) or (levels is not None and all(own) and levels not in own)
    if levels is None:
        listed = {len(f.values) for f in factors if f.values is not None}
        plain = len(listed) == 1 and all(factor.levels is None for factor in factors)
        levels = listed.pop() if plain else DEFAULT_LEVELS
    given = check_level_counts(levels, len(factors))
    if binding:
        return given
    return tuple(count or common for count, common in zip(own, given, strict=True))


def _default_design(
    factors: list[Factor], levels: Any, runs: int | None, family: str | None, spare: bool
) -> Design:
    counts = _level_counts(factors, levels)
    for factor, count in zip(factors, counts, strict=True):
        if count <= MAX_FREE_RUNS:  # fail before the search; construct refuses a larger count
            factor.level_values(count)
    if runs is None and spare and family != FREE and is_regular_size(counts, None):
        q, n = counts[0], len(counts)
        runs = q ** min(max(least_basic(q, n, None), least_basic(q, n + 1, "regular")), n)
    return construct(counts, runs=runs, family=family)


def _blocking(design: Any, used: Coded, extra: Iterable[Integers], blocks: int) -> Blocking:
    if not isinstance(design, Design) or design.generators is None:
        return choose_blocks(used, extra, blocks) or deal_blocks(used, blocks)
    if blocks > design.level_counts[0]:
        raise ValueError(
            f"A spare column of {design.levels} levels gives at most that many blocks. The free "
            'family takes any number: use family="free".'
        )
    extra = itertools.chain(extra, spare_columns(design, mirrored=False))
    blocking = choose_blocks(used, extra, blocks)
    if blocking is None:
        raise ValueError(
            f"The design has no spare column that gives {blocks} blocks orthogonal to the factors. "
            'Use more runs or fewer factors, or family="free", which needs none.'
        )
    return blocking


def run_sheet(
    factors: Any,
    levels: int | Sequence[int] | None = None,
    runs: int | None = None,
    *,
    family: str | None = None,
    design: Any = None,
    seed: int | None = None,
    randomize: bool = True,
    replicates: int = 1,
    centre_points: int = 0,
    blocks: int = 1,
    responses: Any = "response",
    digits: int = 6,
) -> RunSheet:
    """The runs of an experiment in real units, in random order.

    Parameters
    ----------
    factors : list of Factor, dict, DataFrame or path
        A dict maps each name to (low, high), (low, high, "log"), three or more values, or the
        arguments of Factor. A table has the columns name, low, high, unit, scale, values and
        levels.
    levels, runs, family : as in `construct`
        A factor with its own levels or values keeps them. The others default to the number of
        explicit values, if there is one such number and no factor gives `levels`; or else to 5.
    design : any design, to use in place of `construct`'s. Columns past the factors are spare.
    seed : of the run order. By default a fresh one, which the result reports.
    replicates : how many times each run is made, within its block.
    centre_points : how many are added to each block.
    blocks : how many. Their sizes are as equal as the design allows.
    responses : the name of the empty column, or several names.
    digits : for values that have no short form, such as thirds.

    Examples
    --------
    >>> sheet = run_sheet({"heat": (20, 80), "dose": (1, 100, "log")}, levels=3, randomize=False)
    >>> sheet.columns, sheet.rows[1]
    (('run_order', 'std_order', 'heat', 'dose', 'response'), (2, 2, 20.0, 100.0, None))
    """
    factors = as_factors(factors)
    replicates, blocks = whole_number(replicates, "replicates"), whole_number(blocks, "blocks")
    centre_points = whole_number(centre_points, "centre_points", 0)
    digits = min(whole_number(digits, "digits"), 17)
    seed = int.from_bytes(os.urandom(3), "big") if seed is None else seed_value(seed)
    outputs = [
        check_label(r, "response")
        for r in ([responses] if isinstance(responses, str) else responses)
    ]
    leading = [*SHEET_MARK, "block"][: 3 if blocks > 1 else 2]
    check_distinct([*(factor.name for factor in factors), *SHEET_MARK, "block", *outputs])
    check_distinct([factor.label for factor in factors] + outputs)
    if design is None:
        design = _default_design(factors, levels, runs, family, blocks > 1)
    elif any(given is not None for given in (levels, runs, family)):
        raise ValueError("A design has its own levels, runs and family. Give either it or them.")
    coded, count = ranked(as_table(design)), len(factors)
    if coded.factors < count:
        raise ValueError(
            f"The design has {coded.factors} columns for {count} factors. Use a wider one."
        )
    check_size(coded.runs * replicates + centre_points * blocks, count)
    used = Coded(coded.codes[:count], coded.levels[:count], tuple(f.name for f in factors))
    blocking = Blocking(np.zeros(coded.runs, np.int64), {})
    if blocks > 1:
        blocking = _blocking(design, used, coded.codes[count:].astype(np.int64), blocks)

    centres = np.repeat(np.arange(blocks), centre_points)
    block_of = np.concatenate([np.tile(blocking.block_of, replicates), centres])
    standard = np.arange(len(block_of))
    # A bit generator's raw stream is the part of NumPy's randomness that never changes.
    order = np.lexsort(
        (np.random.PCG64(seed).random_raw(len(standard)) if randomize else standard, block_of)
    )
    columns = [(standard + 1).tolist(), (order + 1).tolist(), (block_of[order] + 1).tolist()][
        : len(leading)
    ]
    for factor, codes, q in zip(factors, used.codes, used.levels.tolist(), strict=True):
        values = factor.level_values(q, digits) + (
            [factor.centre(q, digits)] if centre_points else []
        )
        places = np.concatenate([np.tile(codes, replicates), np.full(len(centres), q)])
        columns.append([values[place] for place in places[order].tolist()])
    rows = [(*row, *[None] * len(outputs)) for row in zip(*columns, strict=True)]
    header = (*leading, *(factor.label for factor in factors), *outputs)
    return RunSheet(
        header, rows, tuple(factors), design, seed if randomize else None, blocking.aliases
    )


def sheet_verdict(sheet: RunSheet) -> Verdict:
    """Whether the full model is estimable from the sheet, with its centre points and blocks."""
    table, count = sheet.to_dict(), len(sheet.factors)
    coded = ranked(as_table(sheet.design))
    verdict = prompt_verdict(Coded(coded.codes[:count], coded.levels[:count], ()))
    plain = "block" not in table and len(sheet) % coded.runs == 0
    if plain or verdict.estimable is None or decomposition_seconds(len(sheet), verdict.terms) > 2:
        return verdict
    axes, columns = [], []
    for factor in sheet.factors:
        texts = [str(value) for value in factor.values or ()] if factor.is_text else None
        cells = table[factor.label]
        values = np.array([texts.index(cell) for cell in cells] if texts else cells, float)
        axes.append(Axis(factor.name, factor.label, values, factor.scale, texts))
        columns.append(values)
    terms = second_order_terms(coded.levels[:count].tolist())
    block_of = np.array(table.get("block", [1] * len(sheet))) - 1
    matrix = blocked_matrix(axes, terms, np.column_stack(columns), block_of)
    lost = matrix.shape[1] - decompose(matrix.__getitem__, *matrix.shape).rank
    reason = verdict.reason or f"the blocks take {lost} of its degrees of freedom"
    return Verdict(not lost, verdict.terms, reason if lost else "")
