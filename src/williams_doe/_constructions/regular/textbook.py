"""The textbook regular design: x1, x2, x1 + x2, x1 + 2 x2, ..., then those with x3, and so on."""

import itertools

import numpy as np

from williams_doe._algebra.design import Design
from williams_doe._constructions.regular.scoring import Size


def textbook(size: Size) -> Design:
    q, basic, count = size.levels, size.basic, size.factors - size.basic
    vectors = (
        (*head[::-1], *[0] * (basic - used))
        for used in range(2, basic + 1)
        for head in itertools.product(range(1, q), *[range(q)] * (used - 1))
    )
    dependent = (v for v in vectors if v.count(0) < basic - 1 and next(filter(None, v)) == 1)
    generators = np.array(list(itertools.islice(dependent, count))).reshape(count, basic)
    return Design(q, "regular", generators, np.zeros(count, np.int64))
