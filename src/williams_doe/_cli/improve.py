"""williams-doe improve"""

from typing import Any

import click
import numpy as np

from williams_doe._cli import options
from williams_doe._cli.output import check_outputs, print_table, progress_bars, say
from williams_doe._cli.summary import BETA_MEANING, BETA_NAMES, column_lines, emit, model_line
from williams_doe._constructions.relabelling.relabel import permute_levels
from williams_doe._criteria.arrays import as_table
from williams_doe._criteria.coding import ranked
from williams_doe._criteria.second_order import prompt_verdict
from williams_doe._files.designs import read_designs


@click.command("improve")
@click.argument("file")
@options.reading_designs
@click.option("--array", type=click.IntRange(1), help="Which one, in a file with several.")
@options.seed
@options.effort
@options.workers
@options.output
@options.force
@options.as_json
def command(
    file: str, array: int | None, output: str | None, force: bool, as_json: bool, **reading: Any
) -> None:
    """Relabel the levels of your own array, for less aliasing.

    The factor columns are written with the same runs and the same coding.

    \b
    Example:
      williams-doe improve L25.csv -o better.csv
    """
    check_outputs(force, output)
    settings = {name: reading.pop(name) for name in ("levels", "seed", "effort", "workers")}
    found = read_designs(file, **reading)
    if (array is None and len(found) > 1) or (array or 1) > len(found):
        raise ValueError(f"{file} holds {len(found)} arrays. Choose with --array 1..{len(found)}.")
    design = found[(array or 1) - 1]
    with progress_bars():
        result = permute_levels(design, **settings)
        verdict = prompt_verdict(ranked(as_table(result)))
    matrix = result.matrix.astype(object) if design.text_levels else result.matrix
    for column, name in enumerate(design.names):
        if name in design.text_levels:
            matrix[:, column] = np.array(design.text_levels[name], object)[
                matrix[:, column].astype(int)
            ]
    record = {
        "columns": design.names,
        "before": result.before,
        "after": result.after,
        "complete": result.complete,
    }
    emit(matrix, design.names, lambda: record, output, force, as_json)
    say(*column_lines(design.names, design.left_out, design.notes))
    patterns = {"before": result.before, "after": result.after}
    rows = [[label, *(f"{value:.6g}" for value in beta)] for label, beta in patterns.items()]
    print_table(["", *BETA_NAMES], rows, err=True)
    say(
        "The search was complete: no relabelling is better."
        if result.complete
        else "The search was local, not complete: this is the best found. See --effort.",
        BETA_MEANING,
        model_line(verdict),
    )
