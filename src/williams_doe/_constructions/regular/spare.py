"""Columns that a design could have had, and does not."""

from collections.abc import Iterator

import numpy as np

from williams_doe._algebra.design import Design, recipe
from williams_doe._algebra.field import galois_field, to_digits
from williams_doe._algebra.generators import column_vectors
from williams_doe._algebra.williams import mirror_map, mirror_shifts
from williams_doe._core.types import Integers


def spare_columns(design: Design, mirrored: bool) -> Iterator[Integers]:
    """One column for each unused direction, so each is orthogonal to the design and the others.

    With `mirrored`, only those that share the mirror symmetry of the design's family.
    """
    levels, generators, _ = recipe(design)
    field, basic = galois_field(levels), generators.shape[1]
    codes = np.concatenate([np.arange(field.order**i, 2 * field.order**i) for i in range(basic)])
    codes = np.setdiff1d(codes, field.directions(column_vectors(generators)))
    maps = design.permutations
    if maps is not None:
        maps = np.tile(mirror_map(field), (basic + 1, 1))
    # Scattered, since neighbouring codes are much alike and callers take only the first few.
    for code in codes[np.argsort(codes * 0.6180339887498949 % 1)]:
        vector = to_digits(code[None], field.order, basic)
        if mirrored and field.prime == 2 and maps is not None:
            if not (total := field.row_sums(vector)[0]):
                continue
            vector = field.multiply[vector, field.inverses()[total]].astype(np.int64)
        shifts = mirror_shifts(field.order, vector, design.family)
        yield Design(field.order, design.family, vector, shifts, maps).matrix[:, -1]
