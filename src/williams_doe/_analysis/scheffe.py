"""A mixture's fit in Scheffé's terms: proportions, their products, and no intercept.

The fit itself has an intercept in place of one component. Both span the same surfaces.
"""

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.types import Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import Model, Term


def components_of(model: Model) -> list[int]:
    return [j for j, axis in enumerate(model.axes) if axis.component]


def crossed_factors(model: Model) -> list[int]:
    """The other factors whose slope and products stand for a product with every component."""
    components = components_of(model)
    return [
        term[0]
        for term in model.terms
        if len(term) == 1 and term[0] not in components
        if sum(tuple(sorted((j, *term))) in model.terms for j in components) == len(components) - 1
    ]


def _terms(model: Model) -> list[Term]:
    components, crossed = components_of(model), crossed_factors(model)
    terms: set[Term] = {*model.terms, *((j,) for j in components)} - {(), *((j,) for j in crossed)}
    terms |= {(min(j, other), max(j, other)) for j in components for other in crossed}
    return sorted(terms, key=lambda term: (not {*term} <= {*components}, len(term), term))


def reported_terms(fit: Regression) -> tuple[list[str], Floats | None]:
    """Their names, and their coefficients as sums of the fit's own. None if those are the same."""
    if not (components := components_of(fit.estimated)) or not fit.runs.region:
        return fit.names, None
    model, runs = Model(fit.runs.axes, _terms(fit.estimated)), fit.runs
    coded = runs.coded()
    coded[components] = runs.settings[:, components].T / fit.runs.region.total
    own, count = fit.matrix(), len(fit.estimated)
    matrix = np.hstack([model.matrix(coded), own[:, count:]])
    return model.names + fit.names[count:], LeastSquares(matrix, own).coefficients
