"""williams-doe fit"""

from typing import Any

import click

from williams_doe._cli import options
from williams_doe._cli.output import check_outputs, print_table, say, write_json
from williams_doe._cli.summary import column_lines
from williams_doe._core.checks import listing
from williams_doe._criteria.model import MODELS
from williams_doe._experiment.fit import Fit, fit

_BY_TERM = ("coefficients", "standard_errors", "t_values", "p_values")
_OVERALL = ("r_squared", "adjusted_r_squared", "sigma", "residual_df", "scales", "missing")


def _point(text: str) -> dict[str, str]:
    pairs = [setting.rpartition("=") for setting in options.names(text)]
    if not all(name for name, _, _ in pairs):
        raise click.BadParameter(f"write {text!r} as NAME=VALUE,NAME=VALUE.", param_hint="--at")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _settings_text(point: dict[str, Any]) -> str:
    return ", ".join(
        f"{k} = {v:.5g}" if isinstance(v, float) else f"{k} = {v}" for k, v in point.items()
    )


def _print_report(result: Fit, predictions: list[dict[str, Any]]) -> None:
    columns = zip(result.terms, *(getattr(result, name) for name in _BY_TERM), strict=True)
    rows = [
        [term, f"{b:.5g}", f"{se:.4g}", f"{t:.2f}", f"{p:.3g}"] for term, b, se, t, p in columns
    ]
    print_table(["term", "coefficient", "std. error", "t", "p"], rows)
    lines = [
        "",
        f"R² = {result.r_squared:.4f} (adjusted {result.adjusted_r_squared:.4f}); residual "
        f"standard deviation {result.sigma:.4g} on {result.residual_df} degrees of freedom.",
    ]
    if lack := result.lack_of_fit:
        test = f"F({lack.df}, {lack.pure_error_df}) = {lack.f_value:.3g}"
        lines.append(f"Lack of fit: {test}, p = {lack.p_value:.3g}.")
    if (point := result.stationary_point) and point.location:
        where = "inside" if point.inside else "outside"
        lines.append(
            f"Stationary point: a {point.kind}, {where} the ranges, at "
            f"{_settings_text(point.location)}; predicted {result.response} {point.response:.5g}."
        )
    elif point:
        lines.append(
            "Stationary point: none, as the surface is a ridge with no curvature along it."
        )
    for row in predictions:
        estimate = f"{row['response']:.5g} (std. error {row['standard_error']:.3g})"
        lines.append(f"At {_settings_text(row['at'])}: {estimate}.")
    click.echo("\n".join(lines))


@click.command("fit")
@click.argument("results")
@click.option("--response", default="response", show_default=True, help="The column to explain.")
@click.option("--model", type=click.Choice(MODELS), default="full", show_default=True)
@click.option("--terms", type=options.names, help="Chosen terms, such as A,B,A^2,A*B.")
@click.option("--factors", metavar="FILE", help="The factor table, if the sheet has no plan.")
@options.roles
@click.option("--log", type=options.names, help="Factors on a log scale. [default: by spacing]")
@click.option("--linear", type=options.names, help="Factors on a linear scale.")
@click.option(
    "--at", multiple=True, metavar="A=1,B=2", help="Predict at this point, in real units."
)
@options.reading
@options.plot
@options.force
@options.as_json
def command(
    results: str, at: tuple[str, ...], plot: str | None, force: bool, as_json: bool, **rest: Any
) -> None:
    """Fit a second-order model to a filled run sheet.

    \b
    Examples:
      williams-doe fit runs.csv --response yield --plot fit.png
      williams-doe fit runs.xlsx --response yield --model pure-quadratic --json
      williams-doe fit runs.csv --response yield --at dose=10,time=45
    """
    check_outputs(force, plot=plot)
    scales = {name: scale for scale in ("linear", "log") for name in rest.pop(scale) or []}
    result = fit(results, scales=scales, **rest)
    predictions = [
        {
            "at": point,
            "response": float(result.predict(point)[0]),
            "standard_error": float(result.prediction_errors(point)[0]),
        }
        for point in map(_point, at)
    ]
    if plot:
        from williams_doe._cli.pictures import draw_fit

        draw_fit(plot, force, result)
    logs = [name for name, scale in result.scales.items() if scale == "log"]
    notes = [*result.notes, *([f"On a log scale: {listing(logs, 40)}."] if logs else [])]
    say(*column_lines(list(result.scales), result.left_out, notes))
    if not as_json:
        _print_report(result, predictions)
        return
    record = {name: getattr(result, name) for name in ("response", "terms", *_BY_TERM, *_OVERALL)}
    for name in ("lack_of_fit", "stationary_point"):
        record[name] = getattr(result, name) and getattr(result, name)._asdict()
    write_json(
        {**record, "runs": len(result.fitted), "fitted": result.fitted, "predictions": predictions}
    )
