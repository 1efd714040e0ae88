"""Recursive designs (Definition 1 of Wang and Xu), and the theorems that rest on them.

Sets of columns are bit masks.
"""

from collections.abc import Iterator
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from williams_doe._algebra.field import Field, galois_field, to_codes
from williams_doe._algebra.generators import check_generators, column_vectors
from williams_doe._algebra.sizes import check_levels
from williams_doe._core.errors import LimitError
from williams_doe._core.types import Integers

CLASSES = ("simple", "ordinary", "recursive")
MAX_COLUMNS = 512
MAX_CLOSED_SETS = 200_000

Chain = list[tuple[int, ...]]
Rules = list[list[int]]  # [a][b]: the columns that a and b give in one step


def check_theory_input(levels: int, generators: ArrayLike) -> tuple[Field, Integers]:
    field = galois_field(check_levels(levels, "williams"))
    checked = check_generators(field, generators)
    if sum(checked.shape) > MAX_COLUMNS:
        raise LimitError(f"The theory functions are limited to {MAX_COLUMNS} columns.")
    return field, checked


def three_letter_words(field: Field, vectors: Integers) -> Iterator[Integers]:
    """For each column a, the rows (a, b, w, c1, c2) with x_w = c1 x_a + c2 x_b."""
    q, scales = field.order, np.arange(1, field.order)
    column_at = np.full(q ** vectors.shape[1], -1)
    scale_at = np.zeros_like(column_at)
    multiples = vectors[:, None] * scales[:, None] % q
    codes = to_codes(multiples, q)
    column_at[codes], scale_at[codes] = np.arange(len(vectors))[:, None], field.inverses()[1:]
    for a, vector in enumerate(vectors):
        sums = to_codes((vector + multiples) % q, q)
        sums[a] = 0
        b, index = np.nonzero(column_at[sums] >= 0)
        found = sums[b, index]
        c1 = scale_at[found]
        yield np.column_stack([np.full_like(b, a), b, column_at[found], c1, c1 * scales[index] % q])


def _rules(field: Field, vectors: Integers) -> list[Rules]:
    """The rules of each class."""
    count = len(vectors)
    rules: list[Rules] = [[], [], []]
    for words in three_letter_words(field, vectors):
        signs = np.isin(words[:, 3:], (1, field.order - 1)).sum(axis=1)
        for table, needed in zip(rules, (2, 1, 0), strict=True):
            gives = np.zeros((count, count), bool)
            gives[words[signs >= needed, 1], words[signs >= needed, 2]] = True
            packed = np.packbits(gives, axis=1, bitorder="little")
            table.append([int.from_bytes(row.tobytes(), "little") for row in packed])
    return rules


def _members(mask: int) -> tuple[int, ...]:
    return tuple(column for column in range(mask.bit_length()) if mask >> column & 1)


def _grow(rules: Rules, known: int, fresh: int) -> list[int]:
    """The sets T_0, T_1, ... from `known`, which is closed, and the columns in `fresh`."""
    chain = []
    everything = (1 << len(rules)) - 1
    while fresh:
        known |= fresh
        chain.append(known)
        if known == everything:
            break
        members, reached = _members(known), 0
        for a in _members(fresh):
            for b in members:
                reached |= rules[a][b]
        fresh = reached & ~known
    return chain


def _find_start(rules: Rules, basic: int) -> int | None:
    """A T_0 that generates every column. Such a set spans the design, so it is independent."""
    everything = (1 << len(rules)) - 1
    derivable = 0
    for row in rules:
        for mask in row:
            derivable |= mask
    forced = everything & ~derivable
    seen: set[tuple[int, int]] = set()

    def extend(start: int, known: int) -> int | None:
        room = basic - start.bit_count()
        if known == everything and room >= 0:
            return start
        if room <= 0 or (known, room) in seen:
            return None
        seen.add((known, room))
        if len(seen) > MAX_CLOSED_SETS:
            raise LimitError(
                f"The class was not settled within {MAX_CLOSED_SETS:,} choices of starting "
                "columns. zero_beta3_shifts decides uniqueness without it."
            )
        for column in _members(everything & ~known):
            found = extend(start | 1 << column, _grow(rules, known, 1 << column)[-1])
            if found is not None:
                return found
        return None

    return extend(forced, _grow(rules, 0, forced)[-1] if forced else 0)


@overload
def recursive_class(
    levels: int, generators: ArrayLike, *, witness: Literal[False] = False
) -> str | None: ...
@overload
def recursive_class(
    levels: int, generators: ArrayLike, *, witness: Literal[True]
) -> tuple[str | None, Chain]: ...
def recursive_class(
    levels: int, generators: ArrayLike, *, witness: bool = False
) -> str | tuple[str | None, Chain] | None:
    """Give the narrowest class of recursive designs that a regular design belongs to.

    A design is recursive if all its columns can be reached from a few, each as a combination of two
    that are already there. The classes differ in the coefficients that they allow.

    Parameters
    ----------
    levels : int
        An odd prime.
    generators : array-like of int
        One row of coefficients for each dependent column, as in `from_generators`.
    witness : bool
        Return the chain of sets of columns that shows the class, too.

    Returns
    -------
    kind : {"simple", "ordinary", "recursive"} or None
        None for a design that is not recursive.
    chain : list of tuple of int
        Only with `witness`: T₀ ⊂ T₁ ⊂ …, as columns from 0. It is empty if `kind` is None.

    References
    ----------
    Wang and Xu, arXiv:1812.05202, Definition 1.

    Examples
    --------
    >>> import williams_doe as wd
    >>> wd.recursive_class(7, [[2, 2]], witness=True)
    ('ordinary', [(0, 2), (0, 1, 2)])
    """
    field, checked = check_theory_input(levels, generators)
    name, chain = None, []
    tables = _rules(field, column_vectors(checked))
    for candidate, rules in reversed(list(zip(CLASSES, tables, strict=True))):
        start = _find_start(rules, checked.shape[1])
        if start is None:  # each class lies within the one before
            break
        name, chain = candidate, [_members(mask) for mask in _grow(rules, 0, start)]
    return (name, chain) if witness else name


def uniqueness_theorem(levels: int, generators: Integers, family: str) -> str | None:
    name = recursive_class(levels, generators)
    if family == "linear":
        return "Tang and Xu (2014)" if name == "simple" else None
    if name in ("simple", "ordinary"):
        return "Theorem 2"
    return "Theorem 3" if name == "recursive" and levels <= 13 else None
