"""Every shift vector with β₃ = 0.

At strength 2, β₃ is a sum of squares with one term for each three-letter word. A term depends on
the shifts through one combination of them, so each word is a constraint on at most three shifts.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from williams_doe._algebra.generators import column_vectors
from williams_doe._algebra.recursive import check_theory_input, three_letter_words
from williams_doe._algebra.sizes import SHIFTED_FAMILIES
from williams_doe._algebra.williams import level_map
from williams_doe._core.checks import one_of
from williams_doe._core.errors import LimitError
from williams_doe._core.types import Integers

MAX_SHIFTS = 1_000_000
MAX_SHIFT_CELLS = 25_000_000


def _zero_offsets(linear: Integers, c1: int, c2: int) -> Any:
    """For each e, whether the sum of f(u) f(v) f(c1 u + c2 v + e) is exactly zero."""
    q = len(linear)
    first, second = np.empty_like(linear), np.empty_like(linear)
    first[np.arange(q) * c1 % q] = second[np.arange(q) * c2 % q] = linear
    line_sums = np.convolve(np.tile(first, 2), second, "valid")[1:]
    return np.correlate(np.tile(linear, 2)[:-1], line_sums) == 0


def _check_count(count: int, width: int, settled: bool) -> None:
    limit = min(MAX_SHIFTS, MAX_SHIFT_CELLS // width)
    if count > limit:
        found = f"{count:,} shift vectors have β₃ = 0" if settled else "Too many shifts stay open"
        raise LimitError(
            f"{found}, past the limit of {limit:,} that can be listed. A column in no "
            "three-letter word takes any shift: leave such columns out, and ask again."
        )


def zero_beta3_shifts(
    levels: int, generators: ArrayLike, *, family: str = "williams"
) -> list[tuple[int, ...]]:
    """List every shift of a regular design that makes β₃ zero.

    Zeros are decided in whole numbers. More than a million shifts raise `LimitError`.

    Parameters
    ----------
    levels : int
        An odd prime.
    generators : array-like of int
        One row of coefficients for each dependent column, as in `from_generators`.
    family : {"williams", "linear"}
        Whether the Williams transformation follows the shift.

    Returns
    -------
    list of tuple of int
        In ascending order. Each has one shift for each dependent column.

    References
    ----------
    Wang and Xu, arXiv:1812.05202, Section 3.

    Examples
    --------
    >>> import williams_doe as wd
    >>> wd.zero_beta3_shifts(7, [[2, 2]])
    [(6,)]
    >>> wd.zero_beta3_shifts(7, [[2, 2]], family="linear")
    [(0,), (3,), (5,)]
    """
    family = one_of(family, "family", SHIFTED_FAMILIES)
    field, checked = check_theory_input(levels, generators)
    q, basic, vectors = field.order, checked.shape[1], column_vectors(checked)
    zero_offsets = functools.cache(functools.partial(_zero_offsets, level_map(q, family) - q // 2))
    words = [
        rows[rows[:, 1] < rows[:, 2]].astype(np.int16)
        for rows in three_letter_words(field, vectors)
    ]
    known = np.arange(len(vectors)) < basic
    ready = np.zeros(len(vectors), int)  # words whose other two columns are known

    def add_ready(column: int) -> None:
        b, w = words[column][:, 1:3].T
        np.add.at(ready, np.concatenate([w[known[b]], b[known[w]]]), 1)

    for column in range(basic):
        add_ready(column)
    free = [column for column in range(basic, len(vectors)) if not len(words[column])]
    waiting = [column for column in range(basic, len(vectors)) if len(words[column])]
    partial = np.zeros((1, len(vectors)), np.int16)
    while waiting:
        column = max(waiting, key=ready.__getitem__)
        waiting.remove(column)
        _check_count(len(partial), max(q, len(vectors)), settled=False)
        rows, values = np.divmod(np.arange(len(partial) * q), q)
        mine = words[column]
        for _, b, w, c1, c2 in mine[known[mine[:, 1]] & known[mine[:, 2]]].tolist():
            if len(rows) == 1:  # b* or b̃ always remains, so the last one left must be it
                break
            offsets = partial[rows, w] - c1 * values - c2 * partial[rows, b].astype(np.int64)
            keep = zero_offsets(c1, c2)[offsets % q]
            rows, values = rows[keep], values[keep]
        _check_count(len(rows), len(vectors), settled=False)
        partial = partial[rows]
        partial[:, column] = values
        known[column] = True
        add_ready(column)
    _check_count(len(partial) * q ** len(free), len(vectors), settled=True)
    for column in free:
        partial = np.repeat(partial, q, axis=0)
        partial[:, column] = np.arange(len(partial)) % q
    return sorted(map(tuple, partial[:, basic:].tolist()))
