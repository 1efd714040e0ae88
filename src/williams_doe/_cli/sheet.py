"""williams-doe sheet"""

import warnings
from collections import Counter
from typing import Any

import click

from williams_doe._algebra.design import Design
from williams_doe._cli import options
from williams_doe._cli.design import outlook_line
from williams_doe._cli.output import check_outputs, data_stream, progress_bars, say, write_json
from williams_doe._cli.size_notes import size_notes
from williams_doe._constructions.outlook import next_estimable
from williams_doe._core.checks import listing
from williams_doe._core.errors import DesignWarning
from williams_doe._criteria.verdict import prompt_verdict
from williams_doe._experiment.factor_tables import as_factors
from williams_doe._experiment.planning import run_sheet
from williams_doe._experiment.sheet import RunSheet, check_plan_target, plan_path
from williams_doe._files.designs import read_design
from williams_doe._files.layout import ReadOptions
from williams_doe._files.writing import suffix_of, write_table


def _block_lines(sheet: RunSheet) -> list[str]:
    if "block" not in sheet.columns:
        return []
    sizes = list(Counter(row[2] for row in sheet.rows).values())
    runs = str(sizes[0]) if len(set(sizes)) == 1 else listing(sizes, 12)
    shares = [f"{term} ({share:.1%})" for term, share in sheet.block_aliases.items()]
    aliases = (
        f"They alias part of {listing(shares, 8)}" if shares else "They alias no second-order term"
    )
    spared = ", orthogonal to the main effects"
    if any(factor.name in sheet.block_aliases for factor in sheet.factors):
        spared = ""
    elif getattr(sheet.design, "generators", None) is None:
        spared = ", orthogonal to every slope"
    return [f"{len(sizes)} blocks of {runs} runs{spared}. {aliases}."]


@click.command("sheet")
@click.argument("factors")
@click.option(
    "--levels",
    type=options.counts,
    help="For factors with none of their own. [default: the number of explicit values, or 5]",
)
@options.runs
@options.family
@click.option("--design", metavar="FILE", help="Use this design, in place of --levels and --runs.")
@click.option("--seed", type=int, help="Of the run order. [default: a fresh one, reported]")
@click.option("--randomize/--no-randomize", default=True, help="[default: randomize]")
@click.option("--replicates", type=int, default=1, help="Times that each run is made.")
@click.option("--centre-points", "--center-points", type=int, default=0, help="For each block.")
@click.option("--blocks", type=int, default=1, help="How many.")
@click.option("--responses", type=options.names, default="response", help="The empty columns.")
@click.option("--digits", type=int, default=6, help="For values with no short form. [default: 6]")
@options.reading
@options.output
@options.force
@options.as_json
def command(
    factors: str, design: str | None, output: str | None, force: bool, as_json: bool, **rest: Any
) -> None:
    """Make a randomised run sheet in real units, as CSV, .tsv or .xlsx.

    FACTORS is a table with the columns name, low and high, and optionally unit, scale (linear or
    log), levels (their number) and values (such as slow;medium;fast).

    \b
    Examples:
      williams-doe sheet factors.csv --runs 40 -o runs.csv
      williams-doe sheet factors.csv --levels 7 --seed 1 -o runs.xlsx
      williams-doe sheet factors.csv --levels 5 --blocks 5 --centre-points 1
    """
    check_outputs(force, output)
    reading = ReadOptions(*(rest.pop(name) for name in ReadOptions._fields))
    if output not in (None, "-"):
        check_plan_target(output or "", force)
    with progress_bars(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .* is not estimable", DesignWarning)  # said below
        array = read_design(design) if design else None
        sheet = run_sheet(as_factors(factors, reading), design=array, **rest)
        verdict = prompt_verdict(sheet._points())
        advice, notes = [], []
        if isinstance(sheet.design, Design):
            notes = size_notes(sheet.design, chosen=rest["runs"] is None).lines
        if verdict.estimable is False and isinstance(sheet.design, Design):
            advice = [outlook_line(next_estimable(sheet.design), with_arguments=False)]
    suffix = suffix_of(output or "")
    saved = []
    if suffix != ".json" and output and output != "-":
        sheet.save(output, overwrite=force)
        if beside := plan_path(output):
            saved = [f"The plan is in {beside}. Keep it beside the sheet, under the sheet's name."]
    elif suffix != ".json" and not as_json:
        with data_stream(None, force) as stream:
            write_table(stream, suffix, sheet.columns, sheet.rows)
    if as_json or suffix == ".json":
        record = {
            name: getattr(sheet, name) for name in ("columns", "rows", "seed", "block_aliases")
        }
        record["second_order"] = verdict.to_dict()
        write_json(record, output if suffix == ".json" else None, force)
    order = (
        "in standard order" if sheet.seed is None else f"in random order, with seed {sheet.seed}"
    )
    counts = [len(factor.levels) for factor in sheet._plan.factors] if sheet._plan else []
    levels = listing(sorted(set(counts)), last="or")
    title = f"{len(sheet):,} runs of {len(sheet.factors)} factors at {levels} levels, {order}."
    say(title, *notes, *_block_lines(sheet), str(verdict), *advice, *saved)
