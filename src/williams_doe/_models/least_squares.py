"""The one least-squares solver. Fits, selections and analyses of variance all use it."""

from functools import cached_property

import numpy as np

from williams_doe._core.types import Flags, Floats


def compressed(columns: Floats) -> Floats:
    """At most as many rows as columns, with the same inner products and so the same fits."""
    return np.asarray(np.linalg.qr(columns, mode="r"), float)


def _back_substituted(triangle: Floats, values: Floats) -> Floats:
    from scipy import linalg

    return linalg.solve_triangular(triangle, values)


class LeastSquares:
    """By QR, which keeps the digits that the normal equations would lose.

    `response` is one column or several. `covariance` is that of the runs' errors, up to a factor.
    With it the fit is generalised, and all but the coefficients are of the whitened problem.
    """

    def __init__(self, matrix: Floats, response: Floats, covariance: Floats | None = None) -> None:
        if covariance is not None:
            root = np.linalg.cholesky(covariance)
            matrix, response = np.linalg.solve(root, matrix), np.linalg.solve(root, response)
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

    @cached_property
    def coefficients(self) -> Floats:
        return _back_substituted(self._triangle, self.parts)

    @cached_property
    def dispersion(self) -> Floats:
        """The covariance of the coefficients, in units of σ²."""
        inverse = _back_substituted(self._triangle, np.eye(len(self._triangle)))
        return inverse @ inverse.T

    @property
    def leverages(self) -> Floats:
        return (self._basis**2).sum(axis=1)

    def gain(self, own: Flags) -> float:
        """What these columns explain, after all the others."""
        estimates = self.coefficients[own]
        return float(estimates @ np.linalg.solve(self.dispersion[np.ix_(own, own)], estimates))
