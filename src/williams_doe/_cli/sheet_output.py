"""Writes a run sheet, and says what it can do."""

from collections.abc import Sequence
from typing import Any

from williams_doe._cli.output import check_outputs, data_stream, say, write_json
from williams_doe._core.notices import Notice
from williams_doe._evaluation.sheet_advice import sheet_advice
from williams_doe._experiment.sheet import RunSheet, as_saved
from williams_doe._files.plan_files import check_plan_target, plan_path
from williams_doe._files.sheets import write_sheet_to
from williams_doe._files.writing import TABLE_SUFFIXES, suffix_of


def check_sheet_output(output: str | None, force: bool, with_json: bool = True) -> None:
    check_outputs(force, output, suffixes=[*TABLE_SUFFIXES, *[".json"] * with_json])
    if output and output != "-":
        check_plan_target(output, force)


def write_sheet(
    sheet: RunSheet,
    figures: dict[str, Any],
    output: str | None,
    force: bool,
    as_json: bool,
    bom: bool,
) -> list[str]:
    """Gives what to say of the files."""
    suffix, saved = suffix_of(output or ""), []
    if suffix != ".json" and output and output != "-":
        sheet.save(output, overwrite=force, bom=bom)
        if beside := plan_path(output):
            saved = [f"The plan is in {beside}. Keep it beside the sheet, under the sheet's name."]
    elif suffix != ".json" and not as_json:
        with data_stream(None, force) as stream:
            write_sheet_to(stream, as_saved(sheet), "", bom)
    if as_json or suffix == ".json":
        record = {key: vars(sheet)[key] for key in ("columns", "rows", "seed", "block_aliases")}
        write_json(record | figures, output if suffix == ".json" else None, force)
    return saved


def emit_sheet(
    sheet: RunSheet,
    lines: Sequence[str | Notice],
    output: str | None,
    force: bool,
    as_json: bool,
    bom: bool,
    rivals: Sequence[Notice] = (),
) -> None:
    """The first of the `lines` is the title."""
    advice = sheet_advice(sheet)
    saved = write_sheet(sheet, advice.figures, output, force, as_json, bom)
    say(lines[0], *advice.notices, *rivals, *lines[1:], *saved)
