"""williams-doe fit"""

import contextlib
from typing import Any

import click

from williams_doe._analysis.best_setting import settings_text
from williams_doe._analysis.estimates import regression_of
from williams_doe._analysis.fit import Fit
from williams_doe._analysis.fitting import FIT_MODELS, fit_each
from williams_doe._analysis.optimum import check_goal
from williams_doe._cli import options
from williams_doe._cli.output import check_outputs, say, write_json, write_text
from williams_doe._cli.summary import column_lines
from williams_doe._core.checks import listing
from williams_doe._core.notices import recorded_warnings, silenced, warn
from williams_doe._files.stated import Stated
from williams_doe._report.decision import decide, decision_lines
from williams_doe._report.page import save_page

_STATED = (
    "columns",
    "orders",
    "nominal",
    "plan",
    "encoding",
    "decimal",
    "sheet",
    "block",
    "ignore",
    "plots",
    "constraints",
)


def _point(settings: str | list[str], flag: str) -> dict[str, str]:
    point: dict[str, str] = {}
    for setting in options.names(settings):
        name, _, value = map(str.strip, setting.rpartition("="))
        if not name:
            raise click.BadParameter(f"write {setting!r} as NAME=VALUE.", param_hint=flag)
        if point.setdefault(name, value) != value:
            raise click.BadParameter(f"give {name} one value.", param_hint=flag)
    return point


def _point_to_plots(context: click.Context, parameter: click.Parameter, value: Any) -> None:
    if value is not None:
        raise click.BadParameter("a fit finds the hard factors from --plots COLUMN. Give that.")


def _goal(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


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


@click.command("fit")
@click.argument("results")
@click.option(
    "--response",
    multiple=True,
    default=["response"],
    show_default=True,
    help="The column to explain, or several.",
)
@click.option("--model", type=click.Choice(FIT_MODELS), default="full", show_default=True)
@options.listed("--terms", help="Chosen terms, such as A,B,A^2,A*B.")
@click.option(
    "--heredity/--no-heredity", default=True, help="In a selection, terms bring their slopes."
)
@options.listed(
    "--transform",
    "transforms",
    absent=[None],
    help="log, sqrt, logit or none; one, or one for each response.",
)
@click.option("--factors", metavar="FILE", help="The factor table, if the sheet has no plan.")
@options.roles
@click.option("--block", help="The column that holds the blocks, if it is not named block.")
@options.plot_column
@click.option("--hard", hidden=True, expose_value=False, callback=_point_to_plots)
@options.constraints
@options.ignore
@options.listed("--log", help="Factors on a log scale. [default: by spacing]")
@options.listed("--linear", help="Factors on a linear scale.")
@click.option(
    "--at", multiple=True, metavar="A=1,B=2", help="Predict at this point, in real units."
)
@options.reading
@options.listed("--goal", help="max, min or a number; one for each response.")
@options.listed("--hold", metavar="A=1,B=2", help="Keep these factors fixed, in seeking the goal.")
@click.option("--report", metavar="FILE", help="Write a page of HTML for a colleague to read.")
@options.plot
@options.force
@options.as_json
def command(
    results: str,
    response: tuple[str, ...],
    at: tuple[str, ...],
    goal: list[str] | None,
    hold: list[str] | None,
    report: str | None,
    plot: str | None,
    force: bool,
    as_json: bool,
    **rest: Any,
) -> None:
    """Fit a second-order model to a filled run sheet, and find the best setting.

    With --json, one response gives an object. Several give one with the keys fits and optimum.

    \b
    Examples:
      williams-doe fit runs.csv --response yield --goal max --report yield.html
      williams-doe fit runs.xlsx --response yield --model select --json
      williams-doe fit runs.csv --response yield,cost --goal max,min --hold time=45
      williams-doe fit runs.csv --response yield --at dose=10,time=45 --plot fit.png
    """
    check_outputs(force, report, plot=plot, suffixes=(".html", ".htm"))
    goals = [check_goal(_goal(text)) for text in goal or []]
    if both := [name for name in rest["log"] or [] if name in (rest["linear"] or [])]:
        found = f"--log and --linear both name {listing(both)}. The log scale was used."
        warn("ignored-option", found, columns=both)
    scales = {name: scale for scale in ("linear", "log") for name in rest.pop(scale) or []}
    split = [name for text in response for name in options.names(text)]
    stated = Stated(
        scales=scales,
        responses=response,
        split_responses=split,
        **{name: rest.pop(name) for name in _STATED},
    )
    with recorded_warnings() as warned:
        fits = fit_each(results, stated, **rest)
        predictions = [_predictions(fit, [_point(text, "--at") for text in at]) for fit in fits]
        decision = decide(fits, goals, held := _point(hold, "--hold") if hold else None)
    with silenced():
        is_far = any(notice.kind == "far-optimum" for notice in warned)
        near = decide(fits, goals, held, within_reach=True) if is_far else None
    if plot:
        from williams_doe._cli.pictures import draw_fits

        draw_fits(plot, force, fits)
    if report:
        each = zip(fits, predictions, strict=True)
        asked = [line for fit, rows in each for line in _prediction_lines(rows, f"{fit.response} ")]
        save_page(report, fits, decision, warned, force, asked)
    logs = [name for name, scale in fits[0].scales.items() if scale == "log"]
    notes = [*fits[0].notes, *([f"On a log scale: {listing(logs, 40)}."] if logs else [])]
    say(*column_lines(list(fits[0].scales), fits[0].left_out, notes))
    pins = regression_of(fits[0]).runs.origin.pins
    ending = [f"To pin what was guessed: {' '.join(pins)}"] if pins else []
    if as_json:
        records = [
            fit.to_dict() | {"predictions": rows}
            for fit, rows in zip(fits, predictions, strict=True)
        ]
        best = {"optimum": decision._asdict()} if decision else {}
        best |= {"optimum_within_reach": near._asdict()} if near else {}
        write_json((records[0] if len(fits) == 1 else {"fits": records}) | best)
        say(*ending)
        return
    texts = [
        f"{fit.response}:\n" * (len(fits) > 1) + "\n".join([str(fit), *_prediction_lines(rows)])
        for fit, rows in zip(fits, predictions, strict=True)
    ]
    write_text("\n\n".join(filter(None, [*texts, "\n".join(decision_lines(fits, decision, near))])))
    say(*ending)
