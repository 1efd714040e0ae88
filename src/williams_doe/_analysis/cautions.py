"""What a user should hear of before trusting a fit."""

import math

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.checks import listing
from williams_doe._core.limits import MAX_BYTES
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import (
    MAX_TERMS,
    Model,
    chosen_terms,
    full_model_count,
    named_terms,
    standardised,
)
from williams_doe._models.moments import inseparable, moments
from williams_doe._models.strata import Strata
from williams_doe._runs.runs import Runs

_MOST_INFLATION = 100  # of a term's variance, over that in an orthogonal design
_STRONG_CORRELATION = 0.5


def warn_of_weaknesses(regression: Regression) -> None:
    if not np.ptp(regression.response):
        found = f"{regression.name} never varies, so no setting is better than another."
        warn("constant-response", found, "Check that this is the right column.", [regression.name])
    if not regression.solution.df:
        found = "The model has as many terms as there are runs, so its error cannot be estimated."
        warn("saturated", found)
    model, runs, strata = regression.estimated, regression.runs, regression.strata
    plain = (
        LeastSquares(regression.matrix(), regression.response) if strata else regression.solution
    )
    variances = np.diag(plain.dispersion)[: len(model)]
    if runs.region:  # which itself ties the terms together
        products = moments(model, runs.region)
        variances = (
            variances * 0
            if inseparable(model, products)
            else variances / np.diag(np.linalg.inv(products))
        )
    _warn_of_conditioning(model, variances, len(runs))
    _warn_of_aliases(regression.model, runs)
    if strata and regression.solution.df:
        _warn_of_errors(strata)


def _warn_of_errors(strata: Strata) -> None:
    remedy = "Fit a smaller model, or add runs with augment."
    if not strata.between_df:
        found = (
            "The model uses up every whole plot, so the hard factors' terms cannot be tested, and "
            "predictions have no interval."
        )
        warn("untestable", found, remedy)
    elif not strata.within_df:
        found = (
            "No run is left for the error within whole plots, so every term is tested against the "
            "error between them."
        )
        warn("untestable", found, remedy)


def _warn_of_conditioning(model: Model, variances: Floats, runs: int) -> None:
    """`variances` are those of the model's columns, in units of σ²."""
    # A nominal factor's effects have a larger variance even in an orthogonal design.
    widths = [math.prod(len(model.axes[j].rows(1)) for j in term) for term in model.owners]
    inflation, names = variances * runs / widths, model.names
    if (poor := np.flatnonzero(inflation > _MOST_INFLATION)).size:
        warn(
            "ill-conditioned",
            "The design is poorly conditioned for this model. The standard errors of "
            f"{listing([names[i] for i in poor])} are up to {inflation.max() ** 0.5:,.0f} times "
            "those of an orthogonal design, so their estimates and the stationary point may mean "
            "little.",
            "Fit a smaller model, or add runs with augment.",
        )


def _warn_of_aliases(model: Model, runs: Runs) -> None:
    """Of terms in the fit that are strongly correlated with second-order terms left out of it."""
    count = full_model_count(runs.axes)
    if len(model) == 1 or count > MAX_TERMS or 24 * count * len(runs) > MAX_BYTES:
        return
    kept = set(model.terms)
    others = Model(runs.axes, [term for term in named_terms(runs.axes, "full") if term not in kept])
    if not others.terms:
        return
    base = Model(runs.axes, chosen_terms(runs.axes, [])).matrix(runs.coded())  # in every model
    reported, absent = (
        standardised(LeastSquares(base, each.matrix(runs.coded())).residuals)
        for each in (model, others)
    )
    correlations, names, other_names = abs(reported.T @ absent), model.names, others.names

    def likest(row: Floats) -> str:
        """All that are the very same column, since any of them may be the cause."""
        same = np.flatnonzero(row > 1 - 1e-9) if row.max() > 1 - 1e-9 else [row.argmax()]
        return listing([other_names[j] for j in same], 8, "or")

    pairs = [
        f"{names[i]} with {likest(correlations[i])} ({correlations[i].max():.2f})"
        for i in np.argsort(-correlations.max(axis=1).round(9), kind="stable")
        if correlations[i].max() > _STRONG_CORRELATION - 1e-9
    ]
    if pairs:
        warn(
            "aliased-terms",
            "Some terms are strongly correlated with terms that the model leaves out: "
            f"{listing(pairs, 8)}. Their estimates may carry those terms' effects.",
            "Follow-up runs from augment can tell them apart.",
        )
