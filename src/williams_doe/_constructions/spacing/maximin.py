"""Maximin hypercubes: annealed, and in few factors also periodic."""

from dataclasses import replace

from williams_doe._constructions.chains import Work, run_chains
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.spacing.annealing import Annealer, annealed, work_for
from williams_doe._constructions.spacing.periodic import MOST_FACTORS, periodic_start
from williams_doe._constructions.spacing.recipes import FROM_PERIODIC, MAXIMIN, MIRRORED_MAXIMIN
from williams_doe._constructions.spacing.space import Space
from williams_doe._core.types import CInts, Integers
from williams_doe._criteria.distances import least_square_distance

# The best periodic hypercube is often of a few runs less, with the others put in at its edges.
_FEWER = {2: 16, 3: 4}
_MOST_MIRRORED_CELLS = 2000


def _annealed(space: Space, effort: Effort) -> list[Integers]:
    """A mirror halves the search, and with five runs a factor it often costs no distance."""
    if space.runs < 5 * space.factors or space.values.size > _MOST_MIRRORED_CELLS:
        return [annealed(space, MAXIMIN, effort)]
    mirrored, half = replace(space, mirrored=True), effort.times(0.5)
    return [annealed(space, MAXIMIN, half), annealed(mirrored, MIRRORED_MAXIMIN, half)]


def _periodic(space: Space, effort: Effort) -> list[Integers]:
    seconds = min(work_for(space, MAXIMIN, effort).seconds, 2 * effort.amount)
    is_plane = space.factors == 2  # where no annealing has bettered a periodic hypercube

    def chain(index: int, seed: int, stop: CInts) -> list[Integers]:
        fewer = range(index, _FEWER[space.factors], 2)
        start = periodic_start(space.runs, space.factors, fewer, seconds / 6, seed, stop)
        if is_plane:
            return [start]
        annealer = Annealer(space, FROM_PERIODIC, seed, stop, start)
        annealer.cool(seconds / 4)
        return [start, annealer.places()]

    chains = run_chains(chain, Work("Trying periods", 2, seconds / 2), effort)
    return [places for found in chains for places in found]


def maximin_places(space: Space, effort: Effort) -> Integers:
    if space.fixed is not None or (space.levels < space.runs).any() or space.labels:
        return annealed(space, MAXIMIN, effort)
    if space.factors <= MOST_FACTORS and space.runs > 4:
        share = 0.1 if space.factors == 2 else 0.4
        found = [*_periodic(space, effort), *_annealed(space, effort.times(share))]
    else:
        found = _annealed(space, effort)
    return max(found, key=lambda places: least_square_distance(places.astype(float), 1))
