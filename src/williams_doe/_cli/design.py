"""williams-doe design"""

from typing import Any

import click

from williams_doe._cli import options
from williams_doe._cli.output import check_outputs, progress_bars, say
from williams_doe._cli.size_notes import size_notes
from williams_doe._cli.summary import beta_lines, emit_design, title_line
from williams_doe._constructions.construct import construct
from williams_doe._constructions.outlook import Outlook, next_estimable
from williams_doe._criteria.beta import prompt_pattern
from williams_doe._criteria.coding import from_codes
from williams_doe._criteria.points import even_points
from williams_doe._criteria.verdict import prompt_verdict

PROMPT_SECONDS = 3.0


def outlook_line(outlook: Outlook | None, with_arguments: bool = True) -> str:
    if outlook is None:
        return "No larger run size within the limits can fit it."
    if not outlook.checked or (outlook.arguments and not with_arguments):
        return f"The next run size with room for it is {outlook.runs}: try --runs {outlook.runs}."
    flags = "".join(f" --{name} {value}" for name, value in outlook.arguments.items())
    return f"It is estimable in {outlook.runs} runs: use --runs {outlook.runs}{flags}."


@click.command("design")
@options.search
@options.output
@options.plot
@options.force
@options.as_json
def command(
    output: str | None, plot: str | None, force: bool, as_json: bool, **wanted: Any
) -> None:
    """Construct a design, with levels counted from 0.

    Any levels and any run size will do. It is written as CSV, or by suffix as .tsv, .xlsx, .npy,
    .oa or .json.

    \b
    Examples:
      williams-doe design --levels 5 --factors 6 --runs 40
      williams-doe design --levels 5,5,3,2 --runs 30
      williams-doe design --levels 11 --factors 8
      williams-doe design --levels 5 --factors 6 --runs 125 -o design.csv
      williams-doe design --levels 13 --factors 7 --method exact --json
    """
    check_outputs(force, output, plot=plot)
    options.check_factors(wanted["levels"], wanted["factors"])
    with progress_bars():
        design = construct(**wanted)
        coded = from_codes(design.matrix, design.level_counts)
        beta: list[float | None] = [0.0, 0.0, 0.0, design._beta4]
        if design._beta4 is None:
            beta = prompt_pattern(coded, 4, wanted["workers"], PROMPT_SECONDS)
        verdict = prompt_verdict(even_points(coded))
        outlook = next_estimable(design) if verdict.estimable is False else None
        notes = size_notes(design, chosen=wanted["runs"] is None)
    model = verdict.to_dict() | {"next_runs": outlook.runs if outlook else None}
    if plot:
        from williams_doe._cli.pictures import draw_designs

        draw_designs(plot, force, [("design", design)])
    emit_design(
        design,
        lambda: {"beta": beta, "second_order": model, **notes.record},
        output,
        force,
        as_json,
    )
    advice = [outlook_line(outlook)] if verdict.estimable is False else []
    say(title_line(design), *beta_lines(beta), *notes.lines, str(verdict), *advice)
