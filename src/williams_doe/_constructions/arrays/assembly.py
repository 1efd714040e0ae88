"""Builds orthogonal arrays of strength 2 from difference schemes.

A scheme of r rows over q levels gives columns of q levels in r q runs, and leaves one of r levels.
Any column can give way to an array that has as many runs as it has levels.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from williams_doe._algebra.field import galois_field, is_prime_power
from williams_doe._algebra.hadamard import hadamard_matrices, has_hadamard
from williams_doe._algebra.schemes import difference_scheme, scheme_width
from williams_doe._constructions.free.known import full_factorial
from williams_doe._core.types import Integers
from williams_doe._runs.coding import Coded, from_codes

#: Makes the array, with its columns in the order that was asked for.
Recipe = Callable[[], Integers]


def _is_conceivable(runs: int, counts: tuple[int, ...]) -> bool:
    distinct = Counter(counts)
    pairs = itertools.combinations_with_replacement(distinct, 2)
    return sum(counts) - len(counts) < runs and all(
        runs % (a if a == b and distinct[a] == 1 else a * b) == 0 for a, b in pairs
    )


def _packed(counts: tuple[int, ...], levels: int, width: int) -> tuple[list[list[int]], list[int]]:
    """The factors that each of a scheme's columns stands for, and those that are left."""
    groups: list[list[int]] = []
    rest = []
    for j, count in enumerate(counts):
        if (
            levels % count == 0
            and groups
            and _recipe(levels, tuple(counts[k] for k in [*groups[-1], j]))
        ):
            groups[-1].append(j)
        elif levels % count == 0 and len(groups) < width:
            groups.append([j])
        else:
            rest.append(j)
    return groups, rest


def _by_scheme(runs: int, counts: tuple[int, ...], levels: int) -> Recipe | None:
    rows = runs // levels
    groups, rest = _packed(counts, levels, scheme_width(rows, levels))
    inner = [_recipe(levels, tuple(counts[j] for j in group)) for group in groups]
    if not groups or (outer := _recipe(rows, tuple(counts[j] for j in rest))) is None:
        return None

    def build() -> Integers:
        scheme = difference_scheme(rows, levels)[:, None, : len(groups)]
        columns = galois_field(levels).add[scheme, np.arange(levels)[:, None]].reshape(runs, -1)
        matrix = np.empty((runs, len(counts)), np.int64)
        matrix[:, rest] = outer().repeat(levels, axis=0)
        for group, recipe, column in zip(groups, inner, columns.T, strict=True):
            assert recipe
            matrix[:, group] = recipe()[column]
        return matrix

    return build


def _hadamard_columns(runs: int, count: int) -> Integers:
    matrix = next(hadamard_matrices(runs))
    return (matrix[:, 1 : count + 1] != matrix[:, :1]).astype(np.int64)


@functools.lru_cache(2**14)
def _recipe(runs: int, counts: tuple[int, ...]) -> Recipe | None:
    """`counts` are falling."""
    if not counts:
        return lambda: np.empty((runs, 0), np.int64)
    if not _is_conceivable(runs, counts):
        return None
    if runs % math.prod(counts) == 0:
        return partial(full_factorial, counts, runs)
    if counts[0] == 2 and has_hadamard(runs):
        return partial(_hadamard_columns, runs, len(counts))
    fields = (q for q in range(2, runs // 2 + 1) if runs % q == 0 and is_prime_power(q))
    return next(filter(None, (_by_scheme(runs, counts, q) for q in fields)), None)


def has_array(level_counts: Sequence[int], runs: int) -> bool:
    return _recipe(runs, tuple(sorted(level_counts, reverse=True))) is not None


def array_with_spares(level_counts: Sequence[int], runs: int, most: int) -> Coded:
    """With up to `most` further columns to choose among, and all in falling order of levels."""
    counts = list(level_counts)
    for count in sorted(set(counts), reverse=True):
        while len(counts) < len(level_counts) + most and has_array([*counts, count], runs):
            counts.append(count)
    counts.sort(reverse=True)
    recipe = _recipe(runs, tuple(counts))
    assert recipe
    return from_codes(recipe(), counts)
