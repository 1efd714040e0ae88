"""Maximin hypercubes: annealed, and in few factors also periodic."""

from williams_doe._constructions.chains import Work, run_chains
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.spacing.annealing import Annealer, annealed, work_for
from williams_doe._constructions.spacing.periodic import MOST_FACTORS, periodic_starts
from williams_doe._constructions.spacing.recipes import MAXIMIN, NUDGING
from williams_doe._constructions.spacing.space import Space
from williams_doe._core.types import CInts, Integers
from williams_doe._criteria.distances import least_square_distance

# The best periodic hypercube is often of a few runs less, with the others put in at its edges.
_FEWER = {2: 16, 3: 4}


def maximin_places(space: Space, effort: Effort) -> Integers:
    is_plain = space.fixed is None and not space.labels and (space.levels == space.runs).all()
    if not (is_plain and 2 <= space.factors <= MOST_FACTORS and space.runs > 4):
        return annealed(space, MAXIMIN, effort)
    seconds = min(work_for(space, MAXIMIN, effort).seconds, 2 * effort.amount)

    def chain(index: int, seed: int, stop: CInts) -> list[Integers]:
        fewer = range(index, _FEWER[space.factors], 2)
        start = periodic_starts(space.runs, space.factors, fewer, seconds / 4, seed, stop)[0]
        annealer = Annealer(space, NUDGING, seed, stop, start)
        annealer.cool(seconds / 8)
        return [start, annealer.places()]

    first, second, *_ = *run_chains(chain, Work("Trying periods", 2, 0.75 * seconds), effort), []
    share = 0.5 if space.runs <= 200 else 0.1  # past that, annealing is far behind
    found = [*first, *second, annealed(space, MAXIMIN, effort.times(share))]
    return max(found, key=lambda places: least_square_distance(places.astype(float), 1))
