"""The scale on which a factor enters a model, and its polynomials or contrasts there."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._core.checks import listing
from williams_doe._core.types import Floats
from williams_doe._criteria.spacing import NEAR_GRID, ON_GRID, design_levels, off_grid, rounding_of

_MOST_ROUNDING = 0.01  # in coded units; values that are coarser than this were meant as written


class Axis:
    """A factor with ordered levels: numbers, or text, which is held as its place in `texts`.

    Its polynomials are orthonormal over `values`, and so are the paper's where those are evenly
    spaced. `coded` is the linear one, and the quadratic is (coded² - skew coded - 1) / norm.
    """

    nominal = False

    def __init__(
        self,
        name: str,
        values: Floats,
        scale: str = "linear",
        texts: Sequence[str] | None = None,
        label: str | None = None,
    ) -> None:
        self.name, self.label, self.scale = name, label or name, scale
        self.texts = None if texts is None else list(texts)
        self.values = np.unique(values)
        self.low, self.high = float(self.values[0]), float(self.values[-1])
        points = self.positions(self.values)
        with np.errstate(all="ignore"):
            span = points[-1] - points[0]
        if not 1e-150 < span < 1e150:
            raise ValueError(f"{name} does not vary, or is in extreme units. Remove or rescale it.")
        levels = design_levels(points)
        self.levels, self.even = len(levels), off_grid(levels) < NEAR_GRID
        self._rounded, self._ideal, self.is_exact = points, points, off_grid(levels) < ON_GRID
        if self.is_exact:  # undo the rounding of thirds and roots
            half_step = span / (2 * self.levels - 2)
            self._ideal = points[0] + np.rint((points - points[0]) / half_step) * half_step
            levels = np.linspace(points[0], points[-1], self.levels)
        self._mean, self._deviation = levels.mean(), levels.std()
        self.coded_levels = coded = (levels - self._mean) / self._deviation
        self.skew = float((coded * coded * coded).mean())
        square = coded * coded - self.skew * coded - 1
        self.norm = float(np.sqrt((square * square).mean()))

    def positions(self, values: Floats) -> Floats:
        if self.scale != "log":
            return values
        if (values <= 0).any():
            raise ValueError(f"{self.name} is on a log scale, so its values must be above 0.")
        return np.log(values)

    def numbers(self, values: Any) -> Floats:
        """A user's values as floats; text becomes its place in the order."""
        if np.ma.is_masked(values):
            raise ValueError(f"Some values of {self.name} are masked. A point needs them all.")
        if self.texts is None:
            try:
                numbers = np.atleast_1d(np.asarray(values, float))
            except (TypeError, ValueError):
                numbers = np.full(1, np.nan)
            if not np.isfinite(numbers).all():
                raise ValueError(f"The values of {self.name} must be finite numbers.")
            return numbers
        words = [_as_label(word) for word in np.atleast_1d(np.asarray(values, object)).tolist()]
        if unknown := [word for word in words if word not in self.texts]:
            raise ValueError(
                f"The values of {self.name} are {listing(self.texts, 12)}, not {unknown[0]!r}."
            )
        return np.array([self.texts.index(word) for word in words], float)

    def coded(self, values: Floats) -> Floats:
        points = self.positions(values)
        points = points + np.interp(points, self._rounded, self._ideal - self._rounded)
        return (points - self._mean) / self._deviation

    def real(self, coded: Floats) -> Floats:
        points = coded * self._deviation + self._mean
        points = points - np.interp(points, self._ideal, self._ideal - self._rounded)
        return np.exp(np.minimum(points, 700)) if self.scale == "log" else points

    def line(self) -> tuple[float, float]:
        """The offset and slope of `coded`, as a function of the value or of its logarithm."""
        return float(-self._mean / self._deviation), float(1 / self._deviation)

    def rounding(self, seen: Floats) -> Floats:
        """How far rounding may have moved each of these distinct values, in coded units."""
        if self.is_exact and np.isin(seen, self.values).all():
            return np.zeros(len(seen))
        moved = self.positions(seen + rounding_of(seen)) - self.positions(seen)
        return np.minimum(moved / self._deviation, _MOST_ROUNDING)

    def rows(self, degree: int) -> Sequence[int]:
        """The rows of `basis` that stand for this power of the factor."""
        return [degree] if degree < self.levels else []

    def basis(self, coded: Floats, cubic: bool = False) -> Floats:
        """The polynomials from degree 0 up, in rows."""
        rows = [np.ones_like(coded), coded]
        if self.levels > 2:
            rows.append((coded * coded - self.skew * coded - 1) / self.norm)
        if cubic and self.levels > 3:
            _, linear, square = self.basis(self.coded_levels)
            centre = (linear * square * square).mean()
            at_levels = (linear - centre) * square - self.norm * linear
            rows.append(((coded - centre) * rows[2] - self.norm * coded) / at_levels.std())
        return np.array(rows)

    def shown(self, value: float) -> Any:
        """For text, the nearest level."""
        if self.texts is None:
            return value
        return self.texts[int(np.clip(round(value), self.low, self.high))]


def _as_label(word: Any) -> Any:
    """A category that is written as a number is found by that number too."""
    if isinstance(word, (int, float)) and not isinstance(word, bool):
        return repr(float(word)).removesuffix(".0")
    return str(word) if isinstance(word, bool) else word


class Categories(Axis):
    """A nominal factor. It enters a model by one contrast fewer than it has labels.

    With `effects`, a contrast's coefficient is one label's departure from the mean of all, and the
    last label's is minus their sum. Otherwise the contrasts are orthonormal, like polynomials.
    """

    nominal = True

    def __init__(
        self, name: str, texts: Sequence[str], label: str | None = None, effects: bool = False
    ) -> None:
        count = len(texts)
        super().__init__(name, np.arange(float(count)), "linear", texts, label)
        self.levels, self.effects, self.coded_levels = count, effects, self.values
        self._contrasts = np.vstack([np.ones(count), np.eye(count)[:-1] - np.eye(count)[-1]])
        if not effects:
            self._contrasts = orthonormal_polynomials(count)

    def coded(self, values: Floats) -> Floats:
        return values

    def real(self, coded: Floats) -> Floats:
        return coded

    def rows(self, degree: int) -> Sequence[int]:
        return range(1, self.levels) if degree == 1 else []

    def basis(self, coded: Floats, cubic: bool = False) -> Floats:
        """A code of -1 stands for the average over the labels."""
        mean = np.eye(self.levels)[:, :1]
        return np.hstack([self._contrasts, mean])[:, np.rint(coded).astype(int)]


def even_axis(name: str, levels: int, nominal: bool = False) -> Axis:
    """For levels that are counted from 0."""
    if nominal:
        return Categories(name, [str(level) for level in range(levels)])
    return Axis(name, np.arange(float(levels)))
