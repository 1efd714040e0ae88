"""williams-doe lhd"""

from typing import Any

import click

from williams_doe._cli import options
from williams_doe._cli.design import QUICK_SECONDS
from williams_doe._cli.output import check_outputs, progress_bars, say
from williams_doe._cli.summary import beta_lines, emit
from williams_doe._constructions.hypercubes.latin import check_bounds, within
from williams_doe._constructions.hypercubes.of_size import hypercube_of_size
from williams_doe._criteria.beta import quick_pattern
from williams_doe._criteria.distances import max_correlation
from williams_doe._evaluation.size_advice import correlation_advice
from williams_doe._files.door import as_runs
from williams_doe._runs.coding import from_codes
from williams_doe._runs.runs import default_names


@click.command("lhd")
@click.option("--levels", type=int, help="Of the design to rotate. [default: none; search]")
@click.option("--factors", type=int, required=True, help="Number of factors.")
@options.searching
@click.option("--unit", is_flag=True, help="Scale to cell midpoints in the unit cube.")
@options.listed(
    "--bounds",
    metavar="LOW:HIGH,...",
    help="Scale to these bounds: one pair for all factors, or one for each.",
)
@options.output
@options.plot
@options.force
@options.as_json
def command(
    unit: bool,
    bounds: list[str] | None,
    output: str | None,
    plot: str | None,
    force: bool,
    as_json: bool,
    **wanted: Any,
) -> None:
    """Make a Latin hypercube of any size, symmetric and orthogonal where one is found.

    It has as many levels as runs. With --levels, a regular design of that many levels is rotated,
    if the size has one.

    \b
    Examples:
      williams-doe lhd --runs 40 --factors 4 --unit
      williams-doe lhd --levels 11 --factors 12 -o lhd.csv
      williams-doe lhd --levels 7 --factors 3 --bounds 0:1,20:80,-5:5
    """
    check_outputs(force, output, plot=plot)
    if unit and bounds:
        raise ValueError("Give --unit or --bounds, not both.")
    if wanted["levels"] is None and wanted["runs"] is None:
        raise click.UsageError("Give --runs, or the --levels of a design to rotate.")
    pairs = [pair.split(":") for pair in (["0:1"] if unit else bounds or [])]
    limits = check_bounds(pairs, min(max(wanted["factors"], 1), 10**5)) if pairs else None
    with progress_bars():
        design, hypercube, rotated = hypercube_of_size(**wanted)
        beta = quick_pattern(
            from_codes(hypercube, design.runs), 4, wanted["workers"], QUICK_SECONDS
        )
        searched = design.generators is None
        notes = correlation_advice(design, latin=True).notices if searched else []
    correlation = 0.0 if rotated else max_correlation(hypercube)
    matrix = hypercube if limits is None else within(hypercube, limits)
    if plot:
        from williams_doe._cli.pictures import draw_designs

        draw_designs(plot, force, [("Latin hypercube", as_runs(matrix))])
    record = {
        "runs": design.runs,
        "factors": design.factors,
        "beta": beta,
        "orthogonal": correlation == 0,
        "max_correlation": correlation,
    }
    emit(matrix, default_names(design.factors), lambda: record, output, force, as_json)
    how = "rotated from" if rotated else "with no exact rotation, so spread from"
    origin = "found by search" if searched else f"{how} a {design.family} design"
    say(
        f"Latin hypercube of {design.runs:,} runs × {design.factors} factors, {origin}. "
        f"The largest correlation is {correlation:.2g}.",
        *beta_lines(beta),
        *notes,
    )
