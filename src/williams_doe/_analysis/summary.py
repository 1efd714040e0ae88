"""A fit in tables and sentences, for the terminal, the notebook and the report."""

import math

from williams_doe._analysis.best_setting import settings_text
from williams_doe._analysis.estimates import Estimates, first_effect, regression_of
from williams_doe._analysis.hypotheses import factor_tests
from williams_doe._core.checks import listing
from williams_doe._core.printable import printable
from williams_doe._core.tables import TextTable, paragraphs, shown
from williams_doe._core.wording import argument

_MOST_IN_A_FORMULA = 40


def term_table(fit: Estimates) -> TextTable:
    columns = fit.terms, fit.coefficients, fit.standard_errors, fit.t_values, fit.p_values
    rows = [
        [term, f"{b:.5g}", shown(se, 4), "" if math.isnan(t) else f"{t:.2f}", shown(p, 3)]
        for term, b, se, t, p in zip(*columns, strict=True)
    ]
    header = ["term", "coefficient", "std. error", "t", "p"]
    if fit.variance_components:
        for row, df in zip(
            [header, *rows], ["df", *(shown(df, 3) for df in fit.term_df)], strict=True
        ):
            row.insert(3, df)
    return TextTable(header, rows)


def variance_table(fit: Estimates) -> TextTable:
    rows = [
        [
            r.source,
            str(r.df),
            shown(r.sum_of_squares, 6),
            shown(r.mean_square),
            shown(r.f_value, 3),
            shown(r.p_value, 3),
        ]
        for r in fit.anova
    ]
    return TextTable(
        ["source, after those above", "df", "sum of squares", "mean square", "F", "p"], rows
    )


def selection_lines(fit: Estimates) -> list[str]:
    if not fit.selected:
        return []
    model = regression_of(fit).model
    names = [*map(model.term_name, model.terms[1:])]
    kept = fit.terms[: len(regression_of(fit).estimated)] if first_effect(fit) > 1 else names
    lines = [
        f"Selected terms: {listing(kept, 60)}. The p values and intervals are optimistic, since "
        "the same data chose the terms."
        if names
        else "No term stands out from the noise. With few runs, several effects can hide one "
        "another, so look at the linear and pure-quadratic fits too."
    ]
    if fit.possible_terms:
        lines.append(
            f"{argument('model', 'screen')} would also keep {listing(fit.possible_terms, 20)}. "
            "Use it if a missed factor costs more than a false one."
        )
    doubtful = [f"{name} {p:.0%}" for name, p in fit.slope_probabilities.items() if 0.3 < p < 0.9]
    if doubtful:
        lines.append(f"In doubt, with the probability that each matters: {listing(doubtful, 12)}.")
    for rival in fit.rivals:
        gained, lost = [t for t in rival if t not in names], [t for t in names if t not in rival]
        changes = [f"{word} {listing(t)}" for word, t in (("with", gained), ("without", lost)) if t]
        lines.append(f"A rival model that the data cannot rule out: {' and '.join(changes)}.")
    if fit.rivals:
        lines.append("Follow-up runs from augment would tell these models apart.")
    return lines


def quality_lines(fit: Estimates) -> list[str]:
    if math.isnan(fit.r_squared):
        return [f"{fit.response} never varies, so there is nothing to explain."]
    lines = [f"R² = {fit.r_squared:.4f}, with no runs left to estimate the error."]
    if fit.residual_df:
        lines = [
            f"R² = {fit.r_squared:.4f} (adjusted {fit.adjusted_r_squared:.4f}); residual standard "
            f"deviation {fit.sigma:.4g} on {fit.residual_df} degrees of freedom."
        ]
    if math.isfinite(fit.predicted_r_squared):
        lines.append(f"Predicted R² = {fit.predicted_r_squared:.4f}, from PRESS = {fit.press:.5g}.")
    if lack := fit.lack_of_fit:
        test = f"F({lack.df}, {lack.pure_error_df}) = {lack.f_value:.3g}"
        lines.append(f"Lack of fit: {test}, p = {lack.p_value:.3g}.")
    return lines + region_lines(fit) + plot_lines(fit) + outlier_lines(fit) + transform_lines(fit)


def region_lines(fit: Estimates) -> list[str]:
    regression = regression_of(fit)
    if not (regression.runs.region and (tests := factor_tests(regression))):
        return []
    each = [f"{name} p = {p:.2g}" for name, p in tests.items()]
    return [
        "In a region, one term alone may be tested where no run can be. Each factor, with all its "
        f"terms together: {listing(each, 30)}."
    ]


def plot_lines(fit: Estimates) -> list[str]:
    if not (variances := fit.variance_components):
        return []
    runs, between = regression_of(fit).runs, variances["whole_plot"]
    held = listing(runs.held_names, 12) or "no factor"
    lines = [
        f"A split plot: {runs.plots} whole plots, with {held} held in each. The tests are Kenward "
        "and Roger's."
    ]
    if between > 0:
        lines.append(
            f"By REML, the standard deviation is {between**0.5:.4g} between plots, and "
            f"{fit.sigma:.4g} within them."
        )
    elif between == 0:
        lines.append(
            "The variance between plots is estimated at zero. With so few plots it may well be "
            "larger, so the hard factors are still tested on the plots' degrees of freedom."
        )
    return lines


def transform_lines(fit: Estimates) -> list[str]:
    if fit.suggested_transform:
        option = argument("transform", fit.suggested_transform)
        return [f"By Box and Cox's test, this model fits clearly better with {option}."]
    scale = regression_of(fit).transform.label(fit.response)
    return [
        f"The terms, R² and residuals are those of {scale}. Predictions are in the units of "
        f"{fit.response}, and are medians."
    ] * bool(fit.transform)


def outlier_lines(fit: Estimates) -> list[str]:
    if not fit.outliers:
        return []
    where = regression_of(fit).runs.origin.lines_text(fit.outliers, 12)
    return [f"Outlying, and worth a check: {where}."]


def extent(fit: Estimates) -> str:
    return "region" if regression_of(fit).runs.region else "ranges"


def shape_lines(fit: Estimates) -> list[str]:
    lines, regression = [], regression_of(fit)
    if (count := first_effect(fit)) > 1:
        lines.append(
            f"A mixture, in Scheffé's terms. The coefficients of {listing(fit.terms[:count], 12)} "
            "are "
            "the responses of the pure components, so their tests do not show an effect."
        )
    if (point := fit.stationary_point) and point.location:
        where = "inside" if point.inside else "outside"
        lines.append(
            f"Stationary point: a {point.kind}, {where} the {extent(fit)}, at "
            f"{settings_text(point.location)}; predicted {fit.response} {point.response:.5g}."
        )
    elif point:
        lines.append(
            "Stationary point: none, as the surface is a ridge with no curvature along it."
        )
    if point:
        values = [f"{value:.4g}" for value in fit.eigenvalues]
        lines.append(f"Eigenvalues, with each range from -1 to 1: {listing(values, 20)}.")
    if regression.pooled_names:
        lines.append(
            f"The curvature is the corners' mean less the centre's. Centre points cannot tell "
            f"whether it belongs to {listing(regression.pooled_names, 12, 'or')}."
        )
    elif 1 < len(fit.equation) <= _MOST_IN_A_FORMULA:
        lines.append(f"In real units: {fit.equation}")
        for axis in (regression.runs.axes[j] for j in regression.surface.textual):
            if not axis.nominal:
                codes = [f"{place} for {label}" for place, label in enumerate(axis.texts or ())]
                lines.append(f"There, {axis.name} is {listing(codes, 20)}.")
    for axis in (regression.runs.axes[j] for j in regression.surface.numeric):
        if axis.control:
            dose, step = axis.control
            lines.append(
                f"The zero of {axis.name} is a control. It counts as one step below the least "
                f"dose, as {dose / math.exp(step):.4g} would. The formula holds from {dose:g} up."
            )
    return lines


def _lines(fit: Estimates) -> list[str]:
    return [*selection_lines(fit), *quality_lines(fit), *shape_lines(fit)]


def fit_text(fit: Estimates) -> str:
    lines = printable("\n".join(_lines(fit)))
    return "\n\n".join([str(term_table(fit)), str(variance_table(fit)), lines])


def fit_html(fit: Estimates) -> str:
    title = paragraphs([f"Fit of {fit.response}"])
    lines = paragraphs([*_lines(fit), *fit.warnings])
    return f"{title}{term_table(fit).html()}{variance_table(fit).html()}{lines}"
