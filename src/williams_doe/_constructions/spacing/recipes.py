"""What each criterion weighs, and how it is cooled. A new criterion is one more of these."""

from typing import NamedTuple

Knots = tuple[float, float, float]  # at the start, after four fifths of the work, and at the end


class Recipe(NamedTuple):
    """Weights are of logarithms, but for that of the squared correlations.

    The values were fitted by random search, on sizes from 15 × 2 to 200 × 20.
    """

    temperatures: Knots  # times the runs, at 50 runs of 6 factors
    crowding: float = 0.0
    neighbours: Knots = (1, 1, 1)  # how many runs crowd each run, at that size
    projection: float = 0.0  # of the MaxPro criterion
    is_discrepancy: bool = False  # which stands alone, with temperatures relative to its prices
    correlation: Knots | None = None
    correlation_worth: float = 0.1  # the largest correlation that is as bad as e times the distance
    beta4: float = 0.0
    most_sweeps: int = 1500  # in one cooling
    window: float = 0.3  # the share of a column's values within which two are exchanged
    keeps_farthest: bool = False  # and not the last design
    seconds_a_cell: float = 0.0015


MAXIMIN = Recipe(
    temperatures=(0.19, 0.19, 0.26),
    crowding=1,
    neighbours=(14, 9, 1.1),
    window=0.085,
    keeps_farthest=True,
    most_sweeps=20_000,
    seconds_a_cell=0.03,
)
MIRRORED_MAXIMIN = MAXIMIN._replace(temperatures=(0.45, 0.38, 0.55), most_sweeps=5000)
FROM_PERIODIC = MAXIMIN._replace(temperatures=(0.45, 0.4, 0.3), neighbours=(10, 8, 2), window=0.03)
MAXPRO = Recipe(temperatures=(0.2, 0.02, 0.002), projection=1)
UNIFORM = Recipe(temperatures=(0.3, 0.03, 0.003), is_discrepancy=True)
SPREAD = Recipe(
    temperatures=(0.3, 0.12, 0.016),
    crowding=0.14,
    neighbours=(6.5, 6.5, 2.7),
    projection=3,
    correlation=(0.17, 4.3, 50),
    window=0.15,
)
ORTHOGONAL = Recipe(
    temperatures=(0.4, 0.1, 0.04),
    crowding=0.2,
    neighbours=(8, 7, 3),
    projection=2,
    correlation=(1, 200, 1e5),
    correlation_worth=0.02,
    beta4=0.1,
    window=0.2,
)
_LEVELS = Recipe(
    temperatures=(0.55, 0.085, 0.07),
    neighbours=(3.5, 3.5, 0.8),
    projection=0.35,
    correlation=(5, 55, 200),
    correlation_worth=0.05,
    beta4=1,
    window=0.26,
    most_sweeps=800,
    seconds_a_cell=0.002,
)
#: Of the spread family. The best trade of distance for β₄ differs between sizes.
SPREAD_LEVELS = [_LEVELS._replace(crowding=weight) for weight in (0.05, 0.16, 0.5)]
#: Where that leaves a run repeated: only the nearest pairs count, and heavily.
SEPARATING = _LEVELS._replace(
    temperatures=(3, 0.3, 0.03),
    crowding=20,
    neighbours=(0.01, 0.01, 0.01),
    correlation=(1, 5, 50),
    window=1,
)
CRITERIA = {
    "spread": SPREAD,
    "orthogonal": ORTHOGONAL,
    "maximin": MAXIMIN,
    "maxpro": MAXPRO,
    "uniform": UNIFORM,
    "prediction": SPREAD,
}
