"""How precisely a set of runs estimates a model, whatever the responses."""

import math
from typing import NamedTuple

import numpy as np

from williams_doe._core.types import Floats
from williams_doe._models.decomposition import Decomposition, decompose
from williams_doe._models.least_squares import LeastSquares, PlotCovariance
from williams_doe._models.model import Model, check_term_count
from williams_doe._models.moments import inseparable, moments
from williams_doe._runs.runs import Runs


class Precision(NamedTuple):
    """Of the model's columns, allowing for the blocks and whole plots, and over the region."""

    parts: Decomposition
    rank: int
    covariance: Floats  # in units of σ²; NaN for a column that cannot be estimated
    mean_variance: float = math.inf
    d_efficiency: float = 0.0

    @property
    def estimable(self) -> bool:
        return self.rank == len(self.covariance)


def precision(model: Model, runs: Runs) -> Precision:
    count = len(model)
    check_term_count(count + runs.blocks - 1)
    parts = decompose(model, runs)
    found = Precision(parts, parts.rank - (runs.blocks - 1), parts.covariance()[:count, :count])
    if not found.estimable:
        return found
    covariance = found.covariance
    if runs.plot_of is not None:
        plots = PlotCovariance(runs.plot_of)
        covariance = LeastSquares(model.on(runs), np.zeros(len(runs)), plots).dispersion
    relative = covariance = covariance[:count, :count]
    if runs.region and not inseparable(model, weights := moments(model, runs.region)):
        relative = covariance @ weights
    return found._replace(
        covariance=covariance,
        mean_variance=float(len(runs) * np.trace(relative)),
        d_efficiency=math.exp(-np.linalg.slogdet(relative)[1] / count) / len(runs),
    )
