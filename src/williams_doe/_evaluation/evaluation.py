"""The Evaluation class, and its table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from williams_doe._core.checks import listing
from williams_doe._core.notices import Notice
from williams_doe._core.printable import printable
from williams_doe._core.tables import TextTable, json_ready, paragraphs
from williams_doe._core.wording import Wording, argument
from williams_doe._criteria.projection import Projection
from williams_doe._criteria.verdict import Verdict
from williams_doe._evaluation.size_advice import model_advice

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_PLAIN_KEYS = (
    "name", "runs", "factors", "levels", "columns", "beta", "gwlp", "strength", "mirror_symmetric",
    "second_order", "max_correlation", "maximin_distance", "maxpro", "centred_discrepancy",
    "left_out", "columns_left_out",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `evaluate`. Printing it gives the command's table.

    A measure that would have been too slow is None, and is named in `left_out`.

    Attributes
    ----------
    name : str
        The design's heading in the table.
    runs, factors : int
        The size of the design.
    levels : list of int
        The level count of each column.
    columns : list of str
        The names of the factor columns.
    beta : list of float
        β₁, β₂, …, as from `beta_pattern`.
    beta_exact : list of Fraction, or None
        The same as fractions, if they were asked for.
    gwlp : list of float
        A₁, A₂, …, as from `gwlp`, but counting any unused levels that were declared.
    strength : int
        As from `strength`.
    mirror_symmetric : bool
        As from `is_mirror_symmetric`.
    second_order : dict
        For the full second-order model: ``estimable``, ``terms``, ``mean_variance`` and
        ``d_efficiency``, as in `SecondOrder`; ``in_name_only``, for a mean variance over ten times
        the ideal; ``model_runs``, a size that fits the model well if this design does not; and
        ``max_term_correlation``, the worst between two squares or products.
    max_correlation, maximin_distance : float
        As from the functions of those names.
    maxpro : float
        As from `maxpro_criterion`.
    centred_discrepancy : float
        SciPy's, which is squared, on the midpoints of the levels' cells.
    projection_maximin : list of Projection
        As from `worst_projections`.
    left_out : list of str
        The measures that would have been too slow.
    columns_left_out : dict
        Why each other column of the design's table was not used.

    Examples
    --------
    >>> import williams_doe as wd
    >>> result = wd.evaluate(wd.construct(5, 3))
    >>> result.strength, result.second_order["estimable"]
    (2, True)
    """

    name: str
    runs: int
    factors: int
    levels: list[int]
    columns: list[str]
    beta: list[float | None]
    beta_exact: list[Fraction] | None
    gwlp: list[float] | None
    strength: int | None
    mirror_symmetric: bool
    second_order: dict[str, Any]
    max_correlation: float | None
    maximin_distance: float | None
    maxpro: float | None
    centred_discrepancy: float | None
    projection_maximin: list[Projection]
    left_out: list[str]
    columns_left_out: dict[str, str]
    _verdict: Verdict = field(repr=False)
    _full: bool = field(repr=False)
    _abilities: str = field(default="", repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Give what ``williams-doe evaluate --json`` writes.

        Returns
        -------
        dict
            The attributes, as plain lists and numbers. What is infinite or left out is None.

        Examples
        --------
        >>> import williams_doe as wd
        >>> wd.evaluate(wd.construct(3, 3)).to_dict()["beta"]
        [0.0, 0.0, 0.0, 1.5]
        """
        record = {key: getattr(self, key) for key in _PLAIN_KEYS}
        if self.beta_exact:
            record["beta_exact"] = [str(value) for value in self.beta_exact]
        record["projection_maximin"] = [
            worst._asdict() | {"columns": [self.columns[column] for column in worst.columns]}
            for worst in self.projection_maximin
        ]
        return json_ready(record)

    def __repr__(self) -> str:
        return f"Evaluation(name={self.name!r}, runs={self.runs}, factors={self.factors})"

    def _lines(self) -> list[str]:
        others = [f"{name} ({why})" for name, why in self.columns_left_out.items()]
        return [f"Columns left out: {listing(others, 40)}."] * bool(others) + [
            *map(str, remarks(self))
        ]

    def __str__(self) -> str:
        return "\n".join([*ability_lines([self]), str(side_by_side([self])), *self._lines()])

    def _repr_html_(self) -> str:
        return (
            paragraphs(ability_lines([self]))
            + side_by_side([self]).html()
            + paragraphs(self._lines())
        )


def _cell(value: Any) -> str:
    if value is None:
        return "left out"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _column(result: Evaluation) -> dict[str, Any]:
    cells = {
        "runs": result.runs,
        "factors": result.factors,
        "levels": ", ".join(map(str, sorted(set(result.levels)))),
        "strength": result.strength,
        "mirror-symmetric": result.mirror_symmetric,
        "second-order model estimable": result.second_order["estimable"],
        "  mean variance": result.second_order["mean_variance"] or "",
        "  its ideal": result.second_order["terms"],
        "  D-efficiency": result.second_order["d_efficiency"],
    }
    if "max_term_correlation" in result.second_order:  # older pickles lack it
        cells["  worst term correlation"] = result.second_order["max_term_correlation"]
    for letter, values in (("β", result.beta_exact or result.beta), ("A", result.gwlp)):
        cells |= {f"{letter}{k}".translate(_SUBSCRIPTS): v for k, v in enumerate(values or [], 1)}
    cells |= {
        "largest correlation": result.max_correlation,
        "maximin distance": result.maximin_distance,
        "MaxPro criterion": result.maxpro,
        "centred discrepancy": result.centred_discrepancy,
    }
    for worst in result.projection_maximin:
        cells[f"Mm_{worst.dimension}"] = "≤ " * worst.upper_bound + _cell(worst.value)
    return cells


def ability_lines(results: Sequence[Evaluation]) -> list[str]:
    """They stand above the table, and end with an empty one."""
    named = [f"{r.name}: " * (len(results) > 1) + r._abilities for r in results if r._abilities]
    return [*map(printable, named), *[""] * bool(named)]


def side_by_side(results: Sequence[Evaluation]) -> TextTable:
    columns = [_column(result) for result in results]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [[label, *(_cell(column.get(label, "")) for column in columns)] for label in labels]
    return TextTable(["", *(result.name for result in results)], rows)


def remarks(result: Evaluation) -> list[Notice]:
    """What goes with the table."""
    how = Wording("construct or run_sheet with ", "design or sheet with ")
    notices = model_advice(result._verdict, result.second_order["model_runs"], how)
    if result.left_out:
        ways = argument("dimensions") + " or " + argument("sample") + "."
        ways = "See " + (ways if result._full else argument("full") + ", " + ways)
        skipped = "; ".join(result.left_out)
        notices.append(Notice("too-slow", f"Left out as too slow: {skipped}.", ways))
    return notices
