"""Orthogonal contrasts of a response, which can be judged with no runs left for the error."""

import itertools

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.types import Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import Model, named_terms

_MOST_CONTRASTS = 255
_MOST_TRIED = 2000


def contrasts(regression: Regression) -> dict[str, float]:
    """By column: its coefficient at unit mean square, once it is clear of those before it.

    The model's own terms come first, then the rest of the second order, and then longer products
    of two-level factors. A column that adds nothing is passed over.
    """
    runs, own = regression.runs, regression.estimated.terms[1:]
    two_level = [j for j, axis in enumerate(runs.axes) if axis.levels == 2]
    longer = (itertools.combinations(two_level, size) for size in range(3, len(two_level) + 1))
    terms = itertools.chain(own, named_terms(runs.axes, "full")[1:], itertools.chain(*longer))
    model = Model(runs.axes, [*dict.fromkeys(itertools.islice(terms, _MOST_TRIED))])
    columns = model.matrix(runs.coded())
    left = LeastSquares(Model(runs.axes, [()]).on(runs), columns).residuals
    found: dict[str, float] = {}
    for place, name in enumerate(model.names):
        if (size := float(np.sqrt(np.mean(left[:, place] ** 2)))) > 1e-4:
            unit = left[:, place] / size
            left[:, place:] -= np.outer(unit, unit @ left[:, place:] / len(runs))
            found[name] = float(unit @ regression.response / len(runs))
        if len(found) == _MOST_CONTRASTS:
            break
    return found


def pseudo_standard_error(sizes: Floats) -> float:
    """Lenth's (1989), from the sizes of contrasts of which most are noise."""
    return 1.5 * float(np.median(sizes[sizes <= 3.75 * np.median(sizes)]))
