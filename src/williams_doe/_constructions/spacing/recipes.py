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
    (0.19, 0.19, 0.26), 1, (14, 9, 1.1), window=0.085, keeps_farthest=True, seconds_a_cell=0.03,
    most_sweeps=20_000,
)  # fmt: skip
MIRRORED_MAXIMIN = MAXIMIN._replace(temperatures=(0.45, 0.38, 0.55), most_sweeps=5000)
FROM_PERIODIC = MAXIMIN._replace(temperatures=(0.45, 0.4, 0.3), neighbours=(10, 8, 2), window=0.03)
MAXPRO = Recipe((0.2, 0.02, 0.002), projection=1)
UNIFORM = Recipe((0.3, 0.03, 0.003), is_discrepancy=True)
SPREAD = Recipe(
    (0.3, 0.12, 0.016), 0.14, (6.5, 6.5, 2.7), 3, correlation=(0.17, 4.3, 50), window=0.15
)
ORTHOGONAL = Recipe(
    (0.4, 0.1, 0.04), 0.2, (8, 7, 3), 2, correlation=(1, 200, 1e5), correlation_worth=0.02, beta4=0.1,
    window=0.2,
)  # fmt: skip
_LEVELS = Recipe(
    (0.55, 0.085, 0.07), 0.16, (3.5, 3.5, 0.8), 0.35, correlation=(5, 55, 200), correlation_worth=0.05,
    beta4=1, window=0.26, most_sweeps=800, seconds_a_cell=0.002,
)  # fmt: skip
#: Of the spread family. The best trade of distance for β₄ differs between sizes.
SPREAD_LEVELS = [_LEVELS._replace(crowding=weight) for weight in (0.05, 0.16, 0.5)]
CRITERIA = {
    "spread": SPREAD,
    "orthogonal": ORTHOGONAL,
    "maximin": MAXIMIN,
    "maxpro": MAXPRO,
    "uniform": UNIFORM,
    "prediction": SPREAD,
}
