"""The scale on which a factor enters the model, and its polynomials there."""

from typing import Any

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._kernels.arrays import Floats

_NEAR_GRID = 0.2  # of a step: 1, 2, 5, 10, 20 is a log series
_ON_GRID = 1e-4  # of a step: no more than the rounding in a run sheet


def _off_grid(points: Floats) -> float:
    """How far sorted points are from equal spacing, in steps."""
    steps = (points - points[0]) / (points[-1] - points[0]) * (len(points) - 1)
    return float(abs(steps - np.arange(len(points))).max())


def _design_levels(points: Floats) -> Floats:
    """Without the extra middle value that centre points add to an even number of levels."""
    if len(points) % 2 == 0 or len(points) < 5:
        return points
    rest = np.delete(points, len(points) // 2)
    return rest if _off_grid(rest) < min(_off_grid(points) / 2, _NEAR_GRID) else points


def guess_scale(values: Floats) -> str:
    seen = np.unique(values)
    if len(seen) < 3 or seen[0] <= 0 or np.log(seen[0]) == np.log(seen[-1]):
        return "linear"
    linear, logarithmic = (_off_grid(_design_levels(points)) for points in (seen, np.log(seen)))
    return "log" if logarithmic < min(_NEAR_GRID, linear / 2) and linear > 1e-9 else "linear"


class Axis:
    """Polynomials orthonormal over the factor's levels: the paper's, where those are evenly spaced.

    `coded` is the linear one, and the quadratic is (coded² - skew coded - 1) / norm.
    """

    def __init__(
        self, name: str, label: str, values: Floats, scale: str, texts: list[str] | None
    ) -> None:
        self.name, self.label, self.scale, self.texts = name, label, scale, texts
        self._seen = np.unique(values)
        self.low, self.high = float(self._seen[0]), float(self._seen[-1])
        points = self._positions(self._seen)
        with np.errstate(all="ignore"):
            span = points[-1] - points[0]
        if not 1e-150 < span < 1e150:
            raise ValueError(f"{name} does not vary, or is in extreme units. Remove or rescale it.")
        levels = _design_levels(points)
        self.levels, self.even = len(levels), _off_grid(levels) < _NEAR_GRID
        self._rounded, self._ideal = points, points
        if _off_grid(levels) < _ON_GRID:  # undo the rounding of thirds and roots
            half_step = span / (2 * self.levels - 2)
            self._ideal = points[0] + np.rint((points - points[0]) / half_step) * half_step
            levels = np.linspace(points[0], points[-1], self.levels)
        self._mean, self._deviation = levels.mean(), levels.std()
        coded = (levels - self._mean) / self._deviation
        self.skew = float((coded**3).mean())
        self.norm = float(np.sqrt(((coded**2 - self.skew * coded - 1) ** 2).mean()))

    def _positions(self, values: Floats) -> Floats:
        if self.scale != "log":
            return values
        if (values <= 0).any():
            raise ValueError(f"{self.name} is on a log scale, so its values must be above 0.")
        return np.log(values)

    def numbers(self, values: Any) -> Floats:
        """A user's values as floats; text becomes its place in the order."""
        if self.texts is None:
            numbers = np.atleast_1d(np.asarray(values, float))
            if not np.isfinite(numbers).all():
                raise ValueError(f"The values of {self.name} must be finite numbers.")
            return numbers
        words = np.atleast_1d(np.asarray(values, object)).tolist()
        if not all(word in self.texts for word in words):
            raise ValueError(f"The values of {self.name} are {listing(self.texts, 12)}.")
        return np.array([self.texts.index(word) for word in words], float)

    def coded(self, values: Floats) -> Floats:
        points = self._positions(values)
        points = points + np.interp(points, self._rounded, self._ideal - self._rounded)
        return (points - self._mean) / self._deviation

    def real(self, coded: Floats) -> Floats:
        points = coded * self._deviation + self._mean
        return np.exp(np.minimum(points, 700)) if self.scale == "log" else points

    def polynomials(self, coded: Floats) -> Floats:
        quadratic = (coded**2 - self.skew * coded - 1) / (self.norm if self.levels > 2 else np.inf)
        return np.array([np.ones_like(coded), coded, quadratic])

    def shown(self, value: float) -> Any:
        """For text, the nearest level."""
        return (
            value
            if self.texts is None
            else self.texts[int(np.clip(round(value), self.low, self.high))]
        )
