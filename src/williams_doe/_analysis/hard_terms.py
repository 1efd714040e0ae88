"""Selects among the terms of the hard factors alone, which only the few whole plots can test."""

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import Model, Term, named_terms
from williams_doe._models.strata import Strata
from williams_doe._runs.runs import Runs

_SELECT_ALPHA, _SCREEN_ALPHA = 0.05, 0.15


def _testable(runs: Runs, response: Floats, others: list[Term]) -> list[Term]:
    """In turn, all that can be estimated. Past the slopes, a plot must stay for their error."""
    assert runs.plot_of is not None
    kept, lost = list[Term](), []
    for term in (
        t for t in named_terms(runs.axes, "full") if t not in others and {*t} <= {*runs.hard}
    ):
        model = Model(runs.axes, [*others, *kept, term])
        is_estimable = not LeastSquares(matrix := model.on(runs), response).is_singular(1e-6)
        if is_estimable and (len(term) == 1 or Strata(matrix, runs.plot_of).between_df):
            kept.append(term)
        else:
            lost.append(model.term_name(term))
    if lost:
        found = (
            f"These whole plots cannot test {listing(lost, 12, 'or')}, so the selection says "
            "nothing of that."
        )
        warn("not-estimable", found, "Add runs with augment if it may matter.")
    return kept


def hard_terms(
    runs: Runs, response: Floats, others: list[Term], heredity: bool, screening: bool
) -> list[Term]:
    """Drop the weakest that no other needs, by Kenward and Roger's tests, until all are clear."""
    assert runs.plot_of is not None
    kept, centred = _testable(runs, response, others), response - response.mean()
    while kept:
        model = Model(runs.axes, [*others, *kept])
        strata = Strata(matrix := model.on(runs), runs.plot_of, centred)
        fit, p_values = LeastSquares(matrix, centred, strata.covariance), dict[Term, float]()
        needed = {(j,) for term in model.terms if heredity and len(term) == 2 for j in term}
        for term in (term for term in kept if term not in needed):
            rows = np.eye(matrix.shape[1])[[c for c, t in enumerate(model.owners) if t == term]]
            p = strata.p_value(rows, fit.coefficients, fit.residual_squares / max(fit.df, 1))[1]
            p_values[term] = float(np.nan_to_num(p))  # what cannot be tested stays
        if max(p_values.values(), default=0) < (_SCREEN_ALPHA if screening else _SELECT_ALPHA):
            break
        kept.remove(max(p_values, key=p_values.__getitem__))
    return kept
