"""Writes a run sheet, and says what it can do."""

from collections.abc import Sequence

from williams_doe._cli.output import check_outputs, data_stream, say, write_json
from williams_doe._core.notices import Notice
from williams_doe._evaluation.sheet_advice import sheet_advice
from williams_doe._experiment.sheet import RunSheet
from williams_doe._files.sheets import check_plan_target, plan_path
from williams_doe._files.writing import TABLE_SUFFIXES, mark_as_utf8, suffix_of, write_table


def check_sheet_output(output: str | None, force: bool) -> None:
    check_outputs(force, output, suffixes=(*TABLE_SUFFIXES, ".json"))
    if output and output != "-":
        check_plan_target(output, force)


def emit_sheet(
    sheet: RunSheet,
    lines: Sequence[str | Notice],
    output: str | None,
    force: bool,
    as_json: bool,
    bom: bool,
) -> None:
    """`lines` begin the summary."""
    advice, suffix, saved = sheet_advice(sheet), suffix_of(output or ""), []
    if suffix != ".json" and output and output != "-":
        sheet.save(output, overwrite=force, bom=bom)
        if beside := plan_path(output):
            saved = [f"The plan is in {beside}. Keep it beside the sheet, under the sheet's name."]
    elif suffix != ".json" and not as_json:
        with data_stream(None, force) as stream:
            if bom:
                mark_as_utf8(stream, suffix)
            write_table(stream, suffix, sheet.columns, sheet.rows)
    if as_json or suffix == ".json":
        record = {key: vars(sheet)[key] for key in ("columns", "rows", "seed", "block_aliases")}
        write_json(record | advice.figures, output if suffix == ".json" else None, force)
    say(*lines, *advice.notices, *saved)
