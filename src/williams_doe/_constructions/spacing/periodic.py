"""Periodic hypercubes (Husslage and others), which annealing does not find in few factors."""

import math

import numpy as np
from numpy.typing import NDArray

from williams_doe._core import costs
from williams_doe._core.repeatable import Stream, power
from williams_doe._core.types import CInts, Integers
from williams_doe._criteria.distances import least_square_distance
from williams_ext.spacing.periodic import best_columns, farthest_insertion

MOST_FACTORS = 3  # with four, annealing does better
_MOST_CELLS, _MOST_PLACES = 2**22, 2**17


def _sequences(runs: int, most: int, random: Stream) -> NDArray[np.int16]:
    """Permutations that step by a period, and by a shift more when they would repeat."""
    plain, shifted = [], []
    for period in range(1, runs // 2 + 2):
        if math.gcd(period, runs + 1) == 1:
            plain.append((runs + 1, period, 0, period, 1))
        shifts = {1 - period, -1, 1} if math.gcd(period, runs) > 1 else {1}
        plain.append((runs, period, 1, period % runs, 0))
        for shift in sorted(shifts):
            starts = range(0, period + 1, 1 + runs * runs // (2 * most))
            shifted += [(runs, period, shift, start, 0) for start in starts]
    rows = np.concatenate([plain, random.shuffled(shifted)])[:most].astype(np.intc)
    modulus, period, shift, start, first = rows.T[:, :, None]
    steps = np.arange(runs, dtype=np.intc)
    laps = steps // (modulus // np.gcd(modulus, period))
    return ((start + steps * period + laps * shift) % modulus - first).astype(np.int16)


def _best_periodic(
    runs: int, factors: int, seconds: float, random: Stream, stop: CInts
) -> Integers:
    cost = costs.Periodic
    most = int(min(seconds / 4 / cost.CELL, _MOST_CELLS) / runs)
    if factors > 2:
        most = min(most, int(math.sqrt(seconds / cost.TRY)))
    table = _sequences(runs, max(most, 2), random)
    # No packing of so many balls has a greater distance.
    ceiling = int(2 * power(runs, 2 - 2 / factors)) + 8 * runs * (factors - 2) + 4
    listing = cost.PAIR * runs * math.sqrt(ceiling)
    tries = 1 + int(0.75 * seconds / (listing + cost.TRY * len(table)))
    given = np.arange(min(tries, len(table) ** (factors - 2)), dtype=np.intc)[:, None]
    given = np.ascontiguousarray(given[:, : factors - 2])
    _, row, last = best_columns(table, given, ceiling, stop)
    return np.column_stack([np.arange(runs), *table[[*given[row], last]]])


def _with_one_more(ranks: Integers, random: Stream) -> Integers:
    """The largest gaps of a lattice are at the faces of the cube."""
    runs, factors = ranks.shape
    if 2 * factors * (runs + 1) ** (factors - 1) <= _MOST_PLACES:
        face = np.indices((runs + 1,) * (factors - 1)).reshape(factors - 1, -1).T
    else:
        face = random.uniform(_MOST_PLACES // (2 * factors), factors - 1) * (runs + 1)
    faces = [np.insert(face, j, end, axis=1) for j in range(factors) for end in (0, runs)]
    places = np.ascontiguousarray(np.concatenate(faces), np.intc)
    place = places[farthest_insertion(np.ascontiguousarray(ranks, np.intc), places)]
    return np.vstack([ranks + (ranks >= place), place])


def periodic_start(
    runs: int, factors: int, fewer: range, seconds: float, seed: int, stop: CInts
) -> Integers:
    """Factors × runs: the most spread of those grown from hypercubes of `fewer` runs less."""
    random, found = Stream(seed), []
    for size in (runs - count for count in fewer if runs - count > 2):
        ranks = _best_periodic(size, factors, seconds / len(fewer), random, stop)
        while len(ranks) < runs:
            ranks = _with_one_more(ranks, random)
        found.append(np.ascontiguousarray(ranks.T))
        if stop[0]:
            break
    return max(found, key=lambda ranks: least_square_distance(ranks.astype(float), 1))
