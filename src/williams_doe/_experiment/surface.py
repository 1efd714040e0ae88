"""A second-order surface over real factors: its model matrix and its stationary point."""

from typing import Any, NamedTuple

import numpy as np

from williams_doe._criteria.model import Term, model_matrix
from williams_doe._experiment.axes import Axis
from williams_doe._kernels.arrays import Floats, Integers


class StationaryPoint(NamedTuple):
    """Where the fitted surface is level.

    `kind` is "maximum", "minimum", "saddle", or "ridge" if the surface has no curvature in some
    direction and so no single such point; `location` and `response` are then None. `inside` says
    whether the point lies within every factor's range.
    """

    kind: str
    location: dict[str, Any] | None
    response: float | None
    inside: bool


def surface_at(axes: list[Axis], terms: list[Term], coded: Floats) -> Floats:
    """The model matrix at coded points, which are factors × points."""
    return model_matrix(
        np.array([a.polynomials(x) for a, x in zip(axes, coded, strict=True)]), terms
    )


def coded_settings(axes: list[Axis], settings: Floats) -> Floats:
    return np.array([axis.coded(values) for axis, values in zip(axes, settings.T, strict=True)])


def blocked_matrix(
    axes: list[Axis], terms: list[Term], settings: Floats, block_of: Integers
) -> Floats:
    """The terms, and then block effects that add up to zero."""
    blocks, last = block_of[:, None], block_of.max()
    contrasts = (blocks == np.arange(last)) - 1.0 * (blocks == last)
    return np.hstack([surface_at(axes, terms, coded_settings(axes, settings)), contrasts])


def stationary_point(
    axes: list[Axis], terms: list[Term], coefficients: Floats
) -> StationaryPoint | None:
    """None for a model with no curvature. Factors in no term are left out."""
    if all(len(term) < 2 for term in terms):
        return None
    slope, curvature = np.zeros(len(axes)), np.zeros((len(axes), len(axes)))
    for term, value in zip(terms, coefficients.tolist(), strict=True):
        if len(term) == 1:
            slope[term] += value
        elif len(set(term)) == 1:
            curvature[term] = value / axes[term[0]].norm
            slope[term[0]] -= curvature[term] * axes[term[0]].skew
        elif term:
            curvature[term] = curvature[term[::-1]] = value / 2
    active = sorted({column for term in terms for column in term})
    curvature = curvature[np.ix_(active, active)]
    eigenvalues = np.linalg.eigvalsh(curvature)
    if abs(eigenvalues).min() <= 1e-10 * abs(coefficients[1:]).max() + 1e-14 * abs(coefficients[0]):
        return StationaryPoint("ridge", None, None, False)
    coded = np.zeros((len(axes), 1))
    coded[active, 0] = np.linalg.solve(curvature, -slope[active] / 2)
    real = {j: float(axes[j].real(coded[j])[0]) for j in active}
    return StationaryPoint(
        "maximum" if eigenvalues[-1] < 0 else "minimum" if eigenvalues[0] > 0 else "saddle",
        {axes[j].name: axes[j].shown(value) for j, value in real.items()},
        float((surface_at(axes, terms, coded) @ coefficients)[0]),
        all(axes[j].low <= value <= axes[j].high for j, value in real.items()),
    )
