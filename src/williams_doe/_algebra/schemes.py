"""Difference schemes: any two columns differ by each element of a field equally often.

Adding every element to every row of a scheme gives an orthogonal array of strength 2.
"""

import functools
import math

import numpy as np

from williams_doe._algebra.field import characteristic, galois_field, is_prime_power, to_digits
from williams_doe._algebra.hadamard import hadamard_matrices, has_hadamard
from williams_doe._core.types import Integers


def _from_a_field(rows: int, levels: int) -> Integers:
    """The low digits of a larger field's products."""
    return galois_field(rows).multiply.astype(np.int64) % levels


def _from_quadratics(levels: int) -> Integers:
    """2q rows, for an odd q. What squares miss in the upper half, non-squares take below."""
    field = galois_field(levels)
    add, times, inverse = field.add, field.multiply, field.inverses()
    squares = times.diagonal()
    other = int(np.setdiff1d(np.arange(levels), squares)[0])
    quarter = times[add[other, field.negatives()[1]], inverse[4 % field.prime]]  # (other - 1) / 4
    shifted = add[times, squares[:, None]]
    lower_left = add[times, times[times[quarter, inverse[other]], squares]]
    lower_right = add[times[other, shifted], times[quarter, squares]]
    return np.block([[times, shifted], [lower_left, lower_right]]).astype(np.int64)


def _twelve_by_three() -> Integers:
    """The first of the functions on Z₂ × Z₆ whose differences are balanced, and its shifts."""
    first, second = np.divmod(np.arange(12), 6)
    sums = (first[:, None] + first) % 2 * 6 + (second[:, None] + second) % 6
    functions = to_digits(np.arange(3**11), 3, 12).astype(np.int8)
    for shift in sums[1:]:
        differences = (functions[:, shift] - functions) % 3
        functions = functions[
            ((differences == 0).sum(axis=1) == 4) & (differences.sum(axis=1) == 12)
        ]
    return functions[0][sums].astype(np.int64)


def _is_square(rows: int, levels: int) -> bool:
    """Whether `_square` has a scheme with as many columns as rows."""
    if levels == 2:
        return has_hadamard(rows)
    same_prime = characteristic(rows) == characteristic(levels)
    return same_prime or (levels % 2 == 1 and rows == 2 * levels) or (rows, levels) == (12, 3)


def _square(rows: int, levels: int) -> Integers:
    if is_prime_power(rows):
        return _from_a_field(rows, levels)
    if levels == 2:
        return (next(hadamard_matrices(rows)) < 0).astype(np.int64)
    return _twelve_by_three() if rows == 12 else _from_quadratics(levels)


@functools.lru_cache(4096)
def _parts(rows: int, levels: int) -> tuple[int, ...]:
    """The orders of the square schemes whose sum is widest, and divides these rows."""
    orders = [
        d for d in range(rows, 1, -1) if rows % d == d % levels == 0 and _is_square(d, levels)
    ]
    return max(((d, *_parts(rows // d, levels)) for d in orders), key=math.prod, default=())


def scheme_width(rows: int, levels: int) -> int:
    return math.prod(_parts(rows, levels))


def difference_scheme(rows: int, levels: int) -> Integers:
    """Rows × `scheme_width`. Kronecker sums of schemes are schemes, and so are repeated rows."""
    add, scheme = galois_field(levels).add, np.zeros((rows // scheme_width(rows, levels), 1), int)
    for order in _parts(rows, levels):
        sums = add[scheme[:, None, :, None], _square(order, levels)[:, None, :]]
        scheme = sums.reshape(len(scheme) * order, -1)
    return scheme.astype(np.int64)
