"""How precisely a set of runs estimates a model, whatever the responses."""

import math
from typing import NamedTuple

import numpy as np

from williams_doe._core.types import Floats
from williams_doe._models.decomposition import Decomposition, decompose
from williams_doe._models.model import Model, check_term_count
from williams_doe._runs.runs import Runs


class Precision(NamedTuple):
    """Of the model's columns, allowing for the blocks."""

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
    return found._replace(
        mean_variance=float(len(runs) * np.trace(found.covariance)),
        d_efficiency=math.exp(-np.linalg.slogdet(found.covariance)[1] / count) / len(runs),
    )
