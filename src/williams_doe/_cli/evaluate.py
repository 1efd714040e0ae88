"""williams-doe evaluate"""

from typing import Any

import click

from williams_doe._cli import options
from williams_doe._cli.measures import Request, measure
from williams_doe._cli.output import check_outputs, print_table, progress_bars, say, write_json
from williams_doe._cli.summary import BETA_MEANING, advice_lines, column_lines, nominal_lines
from williams_doe._core.errors import LimitError
from williams_doe._files.designs import DesignFile, read_designs

MAX_DESIGNS = 1000
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _cell(value: Any) -> str:
    if value is None:
        return "left out"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _table_column(record: dict[str, Any]) -> dict[str, Any]:
    cells = {
        "runs": record["runs"],
        "factors": record["factors"],
        "levels": ", ".join(map(str, sorted(set(record["levels"])))),
        "strength": record["strength"],
        "mirror-symmetric": record["mirror_symmetric"],
        "second-order model estimable": record["second_order"]["estimable"],
        "  mean variance": record["second_order"]["mean_variance"] or "",
        "  its ideal": record["second_order"]["terms"],
        "  D-efficiency": record["second_order"]["d_efficiency"],
    }
    for letter, values in (("β", record.get("beta_exact", record["beta"])), ("A", record["gwlp"])):
        cells |= {f"{letter}{k}".translate(_SUBSCRIPTS): v for k, v in enumerate(values or [], 1)}
    cells |= {
        "largest correlation": record["max_correlation"],
        "maximin distance": record["maximin_distance"],
        "MaxPro criterion": record["maxpro"],
        "centred discrepancy": record["centred_discrepancy"],
    }
    for p in record["projection_maximin"]:
        cells[f"Mm_{p['dimension']}"] = "≤ " * p["upper_bound"] + _cell(p["value"])
    return cells


def _read_all(files: tuple[str, ...], reading: dict[str, Any]) -> list[tuple[str, DesignFile]]:
    named = []
    for file in files:
        found = read_designs(file, **reading)
        named += [(f"{file} [{i}]" if len(found) > 1 else file, d) for i, d in enumerate(found, 1)]
    if len(named) > MAX_DESIGNS:
        raise LimitError(
            f"evaluate is limited to {MAX_DESIGNS:,} designs. Use read_designs in Python."
        )
    return named


@click.command("evaluate")
@click.argument("files", nargs=-1, required=True)
@options.reading_designs
@click.option("--max-order", type=click.IntRange(1), help="Of the β pattern and GWLP. [default: 4]")
@click.option("--exact", is_flag=True, help="Give the β values as fractions too.")
@click.option("--dimensions", type=options.numbers, help="Of Mm_s. [default: the quick ones]")
@click.option("--sample", type=int, help="Bound Mm_s from this many random projections.")
@options.seed
@click.option("--full", is_flag=True, help="Take up to ten minutes for each measure.")
@options.workers
@options.plot
@options.force
@options.as_json
def command(
    files: tuple[str, ...], plot: str | None, force: bool, as_json: bool, **rest: Any
) -> None:
    """Measure designs, side by side. A FILE of - is standard input.

    Slow measures are left out, and named. With --json, one design gives an object, and several
    give a list.

    \b
    Examples:
      williams-doe evaluate design.csv
      williams-doe evaluate mine.csv theirs.xlsx --plot comparison.png
      williams-doe evaluate worksheet.csv --columns A,B,C --json
    """
    check_outputs(force, plot=plot)
    request = Request(*(rest.pop(name) for name in Request._fields))
    named, results = _read_all(files, rest), []
    with progress_bars():
        for name, design in named:
            try:
                results.append(measure(design, request))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    if plot:
        from williams_doe._cli.pictures import draw_designs

        draw_designs(plot, force, named, [result.projections for result in results])
    if as_json:
        records = [
            {"name": name, **result.record, "columns_left_out": design.left_out}
            for (name, design), result in zip(named, results, strict=True)
        ]
        write_json(records if len(records) > 1 else records[0])
    else:
        columns = [_table_column(result.record) for result in results]
        labels = dict.fromkeys(label for column in columns for label in column)
        rows = [[label, *(_cell(column.get(label, "")) for column in columns)] for label in labels]
        print_table(["", *(name for name, _ in named)], rows)
    for (name, design), result in zip(named, results, strict=True):
        lines = [
            *column_lines(design.names, design.left_out, design.notes),
            *nominal_lines(design.nominal),
            str(result.verdict),
            *advice_lines(result.record["second_order"]["model_runs"], "design or sheet with "),
        ]
        if skipped := result.record["left_out"]:
            ways = (
                "--dimensions or --sample" if request.full else "--full, --dimensions or --sample"
            )
            lines.append(f"Left out as too slow: {'; '.join(skipped)}. See {ways}.")
        say(*([f"{name}:", *(f"  {line}" for line in lines)] if len(named) > 1 else lines))
    say(BETA_MEANING)
