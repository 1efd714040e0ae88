"""What fit and confirm share: their options, and the way from those to the best setting."""

import contextlib
from typing import Any, NamedTuple

import click

from williams_doe._analysis.fit import Fit
from williams_doe._analysis.fitting import FIT_MODELS, fit_each
from williams_doe._analysis.optimum import check_goal
from williams_doe._analysis.repeats import MEAN, SPREAD
from williams_doe._cli import options
from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._files.stated import UNNAMED, Stated

_STATED = (
    "columns", "orders", "nominal", "plan", "encoding", "decimal", "sheet", "block", "ignore",
    "plots", "constraints",
)  # fmt: skip


def point_of(settings: str | list[str], flag: str) -> dict[str, str]:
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


fit_options = options.together(
    options.listed(
        "--response",
        split=lambda text: [text],
        metavar="NAMES",
        help="The column to explain, or several. [default: response, or those of the plan]",
    ),
    options.listed(
        "--repeats",
        absent=(),
        help="Columns of repeated measurements. They give the responses mean and spread.",
    ),
    click.option("--model", type=click.Choice(FIT_MODELS), default="full", show_default=True),
    options.listed("--terms", help="Chosen terms, such as A,B,A^2,A*B,A*B*C."),
    click.option(
        "--heredity/--no-heredity",
        default=True,
        help="In a selection, terms bring their main effects.",
    ),
    options.listed(
        "--transform",
        "transforms",
        absent=[None],
        help="log, sqrt, logit or none; one, or one for each response.",
    ),
    options.listed("--goal", help="max, min or a number; one for each response."),
    options.listed(
        "--hold", metavar="A=1,B=2", help="Keep these factors fixed, in seeking the goal."
    ),
    click.option("--factors", metavar="FILE", help="The factor table, if the sheet has no plan."),
    options.roles,
    click.option("--block", help="The column that holds the blocks, if it is not named block."),
    options.plot_column,
    click.option("--hard", hidden=True, expose_value=False, callback=_point_to_plots),
    options.constraints,
    options.ignore,
    options.listed("--log", help="Factors on a log scale. [default: by spacing]"),
    options.listed("--linear", help="Factors on a linear scale."),
    options.reading,
)


class Fitted(NamedTuple):
    fits: list[Fit]
    aimed: list[Fit]  # those that the goals are for
    goals: list[Any]
    held: dict[str, str]
    stated: Stated


def fitted(results: Any, given: dict[str, Any]) -> Fitted:
    """`given` holds the values of `fit_options`."""
    goals = [check_goal(_goal(text)) for text in given.pop("goal") or []]
    held, named = point_of(given.pop("hold") or [], "--hold"), given.pop("response")
    if both := [name for name in given["log"] or [] if name in (given["linear"] or [])]:
        found = f"--log and --linear both name {listing(both)}. The log scale was used."
        warn("ignored-option", found, columns=both)
    responses = named or ([MEAN, SPREAD] if given["repeats"] else [UNNAMED])
    stated = Stated(
        scales={name: scale for scale in ("linear", "log") for name in given.pop(scale) or []},
        responses=responses,
        split_responses=[name for text in responses for name in options.names(text)],
        **{name: given.pop(name) for name in _STATED},
    )
    fits = fit_each(results, stated, **given)
    is_for_mean = given["repeats"] and not named and len(goals) == 1
    return Fitted(fits, fits[:1] if is_for_mean else fits, goals, held, stated)
