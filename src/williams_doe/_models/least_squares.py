"""The one least-squares solver. Fits, selections and analyses of variance all use it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from williams_doe._core.types import Flags, Floats, Integers

#: Of the variance between whole plots to that within them, before there are results.
PLANNED_RATIO = 1.0


def compressed(columns: Floats) -> Floats:
    """At most as many rows as columns, with the same inner products and so the same fits."""
    return np.asarray(np.linalg.qr(columns, mode="r"), float)


class PlotCovariance(NamedTuple):
    """Of runs in whole plots, in units of σ²: 1 for each run, and `ratio` more within a plot."""

    plot_of: Integers
    ratio: float = PLANNED_RATIO

    @property
    def spreads(self) -> Floats:
        """By run: the eigenvalue that belongs to its plot's mean. The others are 1."""
        return 1 + self.ratio * np.bincount(self.plot_of)[self.plot_of].astype(float)

    def means(self, values: Floats) -> Floats:
        """For each run, its plot's."""
        sums = np.zeros((self.plot_of.max() + 1, *values.shape[1:]))
        np.add.at(sums, self.plot_of, values)
        return (sums.T / np.bincount(self.plot_of)).T[self.plot_of]

    def whitened(self, values: Floats) -> Floats:
        return values - (self.means(values).T * (1 - 1 / np.sqrt(self.spreads))).T


class LeastSquares:
    """By QR, which keeps the digits that the normal equations would lose.

    `response` is one column or several. With the `covariance` of the runs' errors the fit is
    generalised, and all but the coefficients are of the whitened problem.
    """

    def __init__(
        self, matrix: Floats, response: Floats, covariance: PlotCovariance | None = None
    ) -> None:
        if covariance is not None:
            matrix, response = covariance.whitened(matrix), covariance.whitened(response)
        self._basis, self._triangle = np.linalg.qr(matrix)
        #: The square of each is what its column explains, after the columns before it.
        self.parts: Floats = self._basis.T @ response
        self.residuals: Floats = response - self._basis @ self.parts
        self.df = len(matrix) - matrix.shape[1]

    def is_singular(self, tolerance: float) -> bool:
        """Whether the least singular value is at most this share of the greatest."""
        if self.df < 0 or not self._triangle.size:
            return self.df < 0
        values = np.linalg.svd(self._triangle, compute_uv=False)
        return bool(values[-1] <= tolerance * values[0])

    @property
    def residual_squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def log_determinant(self) -> float:
        """Of the matrix's inner products."""
        return float(2 * np.log(abs(np.diag(self._triangle))).sum())

    @cached_property
    def coefficients(self) -> Floats:
        return np.asarray(np.linalg.solve(self._triangle, self.parts), float)

    @cached_property
    def dispersion(self) -> Floats:
        """The covariance of the coefficients, in units of σ²."""
        inverse = np.asarray(np.linalg.inv(self._triangle), float)
        return inverse @ inverse.T

    @property
    def leverages(self) -> Floats:
        return (self._basis**2).sum(axis=1)

    def gain(self, own: Flags) -> float:
        """What these columns explain, after all the others."""
        estimates = self.coefficients[own]
        return float(estimates @ np.linalg.solve(self.dispersion[np.ix_(own, own)], estimates))
