"""williams-doe fit"""

from typing import Any

import click

from williams_doe._analysis.best_setting import settings_text
from williams_doe._analysis.estimates import regression_of
from williams_doe._analysis.fit import Fit
from williams_doe._analysis.summary import fit_text
from williams_doe._cli import options
from williams_doe._cli.fitting import fit_options, fitted, point_of
from williams_doe._cli.output import check_outputs, say, write_json, write_text
from williams_doe._cli.summary import column_lines
from williams_doe._core.checks import listing
from williams_doe._core.notices import recorded_warnings
from williams_doe._report.decision import decide, decision_lines, nearer_decision


def _predictions(result: Fit, points: list[dict[str, str]]) -> list[dict[str, Any]]:
    return [
        {
            "at": point,
            "response": float(result.predict(point)[0]),
            "standard_error": float(result.prediction_errors(point)[0]),
        }
        for point in points
    ]


def _prediction_lines(predictions: list[dict[str, Any]], name: str = "") -> list[str]:
    return [
        f"At {settings_text(row['at'])}: {name}{row['response']:.5g} "
        f"(std. error {row['standard_error']:.3g})."
        for row in predictions
    ]


def _reading_lines(fit: Fit) -> list[str]:
    logs = [name for name, scale in fit.scales.items() if scale == "log"]
    notes = [*fit.notes, *([f"On a log scale: {listing(logs, 40)}."] if logs else [])]
    pins = regression_of(fit).runs.origin.pins
    ending = [f"To pin what was guessed: {' '.join(pins)}"] if pins else []
    return [*column_lines(list(fit.scales), fit.left_out, notes), *ending]


@click.command("fit")
@click.argument("results")
@fit_options
@click.option(
    "--at", multiple=True, metavar="A=1,B=2", help="Predict at this point, in real units."
)
@click.option("--details", is_flag=True, help="Add the coefficients, and an analysis of variance.")
@click.option("--report", metavar="FILE", help="Write a page of HTML for a colleague to read.")
@options.plot
@options.force
@options.as_json
def command(
    results: str,
    at: tuple[str, ...],
    details: bool,
    report: str | None,
    plot: str | None,
    force: bool,
    as_json: bool,
    **rest: Any,
) -> None:
    """Find what matters in a filled run sheet, and the best setting.

    It fits main effects, curvature and interactions. With --json, one response gives an object.
    Several give one with the keys fits and optimum.

    \b
    Examples:
      williams-doe fit runs.csv --goal max --report yield.html
      williams-doe fit runs.xlsx --response yield --model select --json
      williams-doe fit runs.csv --response yield,cost --goal max,min --hold time=45
      williams-doe fit runs.csv --repeats y1,y2,y3 --goal 50,min
      williams-doe fit runs.csv --at dose=10,time=45 --plot fit.png
    """
    check_outputs(force, report, plot=plot, suffixes=(".html", ".htm"))
    with recorded_warnings() as warned:
        fits, aimed, goals, held, _ = fitted(results, rest)
        predictions = [_predictions(fit, [point_of(text, "--at") for text in at]) for fit in fits]
        decision = decide(aimed, goals, held)
    near, each = nearer_decision(aimed, goals, held, warned), [*zip(fits, predictions, strict=True)]
    asked = [line for fit, rows in each for line in _prediction_lines(rows, f"{fit.response} ")]
    answer = decision_lines(aimed, decision, near, held) if report or not as_json else []
    if plot:
        from williams_doe._cli.pictures import draw_fits

        draw_fits(plot, force, fits, decision and decision.location)
    if report:
        from williams_doe._report.page import save_page

        save_page(report, fits, decision, warned, force, [*answer, *asked])
    if as_json:
        records = [fit.to_dict() | {"predictions": rows} for fit, rows in each]
        best = {"optimum": decision._asdict()} if decision else {}
        best |= {"optimum_within_reach": near._asdict()} if near else {}
        write_json((records[0] if len(fits) == 1 else {"fits": records}) | best)
    else:
        texts = [fit_text(fit, bool(decision) and fit in aimed, details) for fit in fits]
        write_text("\n\n".join(filter(None, ["\n".join([*answer, *asked]), *texts])))
    say(*[""] * (not as_json), *_reading_lines(fits[0]))
