"""Sentences and outputs that several commands share."""

from collections.abc import Callable, Sequence
from typing import Any

from williams_doe._algebra.design import Design
from williams_doe._algebra.sizes import ORTHOGONAL_ARRAY, THREE_LEVEL_FAMILIES, levels_text
from williams_doe._cli.output import data_stream, say, write_json
from williams_doe._core.checks import listing
from williams_doe._files.writing import mark_as_utf8, suffix_of, write_matrix
from williams_doe._runs.runs import default_names

BETA_NAMES = ("β₁", "β₂", "β₃", "β₄")
BETA_MEANING = (
    "Lower is better: β₁ = β₂ = 0 keeps main effects uncorrelated, β₃ = 0 keeps them clear of "
    "curvature and interactions, and β₄ is how much those alias one another."
)


def title_line(design: Design) -> str:
    proof = "not proven optimal"
    if design.optimal:
        proof = "β₄ is proven least among the family's mirror-symmetric designs"
    if design.optimal and design.family in ("regular", ORTHOGONAL_ARRAY):
        proof = "β₁ to β₄ are 0, and so least"
    size = f"{design.runs:,} runs × {design.factors} factors at {levels_text(design.level_counts)}"
    is_ranked = design.family not in THREE_LEVEL_FAMILIES  # by β
    return f"{size}, {design.family} family{f'; {proof}' * is_ranked}."


def beta_lines(beta: Sequence[float | None]) -> list[str]:
    parts = [
        f"{name} left out" if value is None else f"{name} = {value:.6g}"
        for name, value in zip(BETA_NAMES, beta, strict=False)
    ]
    return ["   ".join(parts), BETA_MEANING]


def nominal_lines(names: Sequence[str]) -> list[str]:
    caveat = "β takes their labels as ordered, so go by the mean variance."
    return [f"Nominal factors: {listing(names, 20)}. {caveat}"] if names else []


def column_lines(
    names: Sequence[str], left_out: dict[str, str], notes: Sequence[str], fate: str = "left out"
) -> list[str]:
    others = [f"{name} ({why})" for name, why in left_out.items()]
    lines = [f"Columns used: {listing(names, 40)}."]
    return [*lines, *([f"Columns {fate}: {listing(others, 40)}."] if others else []), *notes]


def emit(
    matrix: Any,
    names: Sequence[str],
    record: Callable[[], dict[str, Any]],
    output: str | None,
    force: bool,
    as_json: bool,
    table: tuple[Sequence[str], Any] | None = None,
    bom: bool = False,
) -> None:
    """Write the matrix, or the JSON record. With --json and a table file, write both.

    `table` is names and cells to write in place of the matrix, though not in JSON.
    """
    suffix = suffix_of(output or "")
    to_file = output not in (None, "-")
    if suffix != ".json" and (to_file or not as_json):
        with data_stream(output, force) as stream:
            if bom:
                mark_as_utf8(stream, suffix)
            write_matrix(stream, suffix, *(table or (names, matrix)))
    if as_json or suffix == ".json":
        write_json({**record(), "matrix": matrix}, output if suffix == ".json" else None, force)


def emit_design(
    design: Design,
    record: Callable[[], dict[str, Any]],
    output: str | None,
    force: bool,
    as_json: bool,
) -> None:
    names = default_names(design.factors)
    emit(design.matrix, names, lambda: design.to_dict() | record(), output, force, as_json)
    nominal = [names[column] for column in design.nominal]
    say(*nominal_lines(nominal))
    if nominal and not (suffix_of(output or "") == ".json" or (as_json and output in (None, "-"))):
        say(f"Only JSON records that. To read this table, give --nominal {','.join(nominal)}.")
