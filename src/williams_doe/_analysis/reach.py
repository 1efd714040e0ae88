"""How far from the centre an experiment's runs go, and whether a setting is well beyond them."""

from collections.abc import Collection

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._core.wording import keyword

ROUGHLY_WITHIN, _FAR = 1.01, 1.2  # times the radius of the farthest run
_UNSURE = 3


class Reach:
    """The ball that holds the runs, in the numeric factors of the model, each from -1 to 1."""

    def __init__(self, fit: Regression, held: Collection[int]) -> None:
        self.fit, self.factors = fit, fit.surface.numeric
        axes = [fit.runs.axes[j] for j in self.factors]
        ends = np.reshape([a.coded(np.array([a.low, a.high])) for a in axes], (-1, 2))
        self._centre, self._half = ends.mean(axis=1)[:, None], np.diff(ends) / 2
        self._moves = np.array([j not in held for j in self.factors], bool)
        self.radius = float(self.radii(fit.runs.coded()).max())

    def _scaled(self, coded: Floats) -> Floats:
        return (coded[self.factors] - self._centre) / self._half

    def radii(self, coded: Floats) -> Floats:
        """`coded` is factors × points."""
        return np.sqrt(np.square(self._scaled(coded)).sum(axis=0))

    def is_far(self, point: Floats) -> bool:
        """Well outside the ball, where the fit is also less sure than at any run."""
        return bool(self.radii(point[:, None])[0] > _FAR * self.radius) and self.doubt(point) > 1

    def doubt(self, point: Floats) -> float:
        """The prediction's standard error, over the largest at any run."""
        fit = self.fit
        at_runs = (
            fit.leverages(fit.columns_at(fit.runs.coded()))
            if fit.strata
            else fit.solution.leverages
        )
        return float(np.sqrt(fit.leverages(fit.columns_at(point[:, None]))[0] / at_runs.max()))

    def warn_of_gap(self, point: Floats) -> None:
        """Inside the ball too, the runs may have kept away from a corner."""
        if not self.is_far(point) and (times := self.doubt(point)) > _UNSURE:
            warn(
                "extrapolation",
                f"No run is near the best setting: the prediction there is {times:.2g} times as "
                "uncertain as at any run.",
                "If the runs kept to a limit, state it with " + keyword("constraints") + ".",
            )

    def drawn_in(self, coded: Floats) -> Floats:
        """Each point, moved towards the centre until it is in the ball. Held factors stay."""
        scaled, moves = self._scaled(coded), self._moves
        room = np.maximum(self.radius**2 - np.square(scaled[~moves]).sum(axis=0), 0)
        scaled[moves] *= np.minimum(
            np.sqrt(room / (np.square(scaled[moves]).sum(axis=0) + 1e-300)), 1
        )
        inside = coded.copy()
        inside[self.factors] = np.where(
            moves[:, None], self._centre + scaled * self._half, coded[self.factors]
        )
        return inside
