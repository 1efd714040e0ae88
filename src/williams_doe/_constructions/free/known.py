"""Designs with β₂ = 0 that algebra gives. A search must beat them, and is skipped if none can."""

import math
from collections.abc import Iterator

import numpy as np

from williams_doe._algebra.field import galois_field, is_prime_power
from williams_doe._algebra.sizes import basic_columns, capacity, is_regular_size, least_basic
from williams_doe._constructions.candidates import best_candidate
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.regular.scoring import Size
from williams_doe._constructions.regular.sources import regular_request
from williams_doe._constructions.regular.textbook import textbook
from williams_doe._constructions.relabelling.relabel import permute_levels
from williams_doe._core.limits import MAX_LEVELS
from williams_doe._core.types import Integers

_SPARE_COLUMNS = 32  # of a Hadamard matrix, beyond those wanted, to choose among
_MOST_RELABELLED_CELLS = 2000


def hadamard_matrices(order: int) -> Iterator[Integers]:
    """Paley's two constructions, and doublings of a smaller matrix."""
    if order <= 2:
        yield np.array([[1, 1], [1, -1]])[:order, :order]
    if order % 4:
        return
    if (squares := _quadratic_character(order - 1)) is not None:
        skew = np.pad(squares, ((1, 0), (1, 0)), constant_values=1)
        skew[:, 0] *= -1
        np.fill_diagonal(skew, 1)
        yield skew
    elif order % 8 and (squares := _quadratic_character(order // 2 - 1)) is not None:
        conference = np.pad(squares, ((1, 0), (1, 0)), constant_values=1)
        conference[0, 0] = 0
        identity = np.eye(order // 2, dtype=np.int64)
        yield np.kron(conference, [[1, 1], [1, -1]]) + np.kron(identity, [[1, -1], [-1, -1]])
    for half in hadamard_matrices(order // 2):
        yield np.kron(half, [[1, 1], [1, -1]])


def _quadratic_character(order: int) -> Integers | None:
    """Of the differences in GF(order): 1 for a square, -1 for any other but zero."""
    if not is_prime_power(order):
        return None
    field = galois_field(order)
    character = np.full(order, -1)
    character[field.multiply.diagonal()], character[0] = 1, 0
    return character[field.add[:, field.negatives()]]


def _least_aliased(columns: Integers, count: int, degree: int) -> Integers:
    """Drop, one at a time, the ±1 column that is in most words of this length."""
    # Whole numbers below 2^53, so the products are exact on any machine.
    kept = columns[:, : count + _SPARE_COLUMNS].astype(float)
    while kept.shape[1] > count:
        agreements = (kept @ kept.T).astype(np.int64) ** (degree - 1)
        words = (agreements.astype(float) @ kept * kept).sum(axis=0)
        kept = np.delete(kept, words.argmax(), axis=1)
    return (kept > 0).astype(np.int64)


def _two_level(shape: Shape) -> Iterator[Integers]:
    """Folded over where there is a mirror, and Plackett-Burman designs where there is none."""
    for matrix in hadamard_matrices(shape.movable):
        if shape.mirrored:
            half = _least_aliased(matrix, shape.factors, 4)
            yield np.concatenate([half, 1 - half])
        elif shape.factors < shape.runs:
            yield _least_aliased((matrix * matrix[:, :1])[:, 1:], shape.factors, 3)


def _stack(shape: Shape, effort: Effort) -> Integers:
    """Regular designs, one above another, each with its columns turned so that they differ."""
    q, n, left = shape.level_counts[0], shape.factors, shape.runs
    blocks: list[Integers] = []
    while left:
        size = Size(q, min(basic_columns(q, left), n), n)
        copies, left = divmod(left, size.runs)
        matrix = best_candidate(regular_request(size, None, "auto", effort)).design.matrix
        for _ in range(copies):
            turned = np.roll(matrix, len(blocks), axis=1)
            blocks.append(np.where(np.arange(n) < len(blocks) % n, q - 1 - turned, turned))
    return np.concatenate(blocks)


def _is_stackable(shape: Shape) -> bool:
    q = shape.level_counts[0]
    return (
        is_regular_size(shape.level_counts, None)
        and shape.runs % q ** least_basic(q, shape.factors, None) == 0
    )


def has_known_design(shape: Shape) -> bool:
    """Whether `known_designs` gives any."""
    two_level = set(shape.level_counts) == {2} and shape.factors < shape.runs
    if two_level and next(hadamard_matrices(shape.movable), None) is not None:
        return True
    return _is_stackable(shape) or shape.runs % math.prod(shape.level_counts) == 0


def known_designs(shape: Shape, effort: Effort) -> Iterator[Integers]:
    counts, combinations = shape.level_counts, math.prod(shape.level_counts)
    if shape.runs % combinations == 0:
        factorial = np.array(np.unravel_index(np.arange(combinations), counts), np.int64).T
        yield np.tile(factorial, (shape.runs // combinations, 1))
        return
    if _is_stackable(shape):
        yield _stack(shape, effort)
    if set(counts) == {2}:
        yield from _two_level(shape)


def unmirrored_arrays(shape: Shape, effort: Effort) -> list[Integers]:
    """For an even level count with too many factors for a mirror: strength 2, and β₃ > 0."""
    q, n = shape.level_counts[0], shape.factors
    if len(set(shape.level_counts)) > 1 or q > MAX_LEVELS or not is_prime_power(q):
        return []
    basic = basic_columns(q, shape.runs)
    if q**basic != shape.runs or not capacity(q, basic, None) < n <= capacity(q, basic, "regular"):
        return []
    matrix = textbook(Size(q, basic, n)).matrix
    if matrix.size > _MOST_RELABELLED_CELLS:
        return [matrix]
    amount = min(effort.amount, 1) / 10
    return [permute_levels(matrix, seed=effort.seed, effort=amount, workers=effort.workers).matrix]
