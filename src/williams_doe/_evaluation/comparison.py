"""The Comparison class, and its table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

from williams_doe._core.printable import printable
from williams_doe._core.tables import TextTable, json_ready, paragraphs
from williams_doe._core.wording import names_flags
from williams_doe._experiment.sheet import RunSheet

SCREENING, MAPPING, EXPLORING = "screening", "mapping", "exploring"
_PURPOSES = {
    SCREENING: "screening (finding the factors that matter)",
    MAPPING: "mapping a surface (finding the best setting)",
    EXPLORING: "exploring (a response of unknown shape)",
}
_FIRST = ": screen first, and then map the factors that matter"
_LEGEND = [
    "main effect, curvature: the least that would be detected 80% of the time, in units of σ, the "
    "scatter of repeated runs.",
    "confounded: how far the main effects are mixed up with other effects.",
    "gap: the farthest that a setting of two factors lies from any run, as a share of their "
    "ranges.",
]
_PLAIN_KEYS = (
    "name", "runs", "levels", "main_effect", "curvature", "confounded", "max_correlation",
    "whole_surface", "prediction_error", "gap", "best_for", "command",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Option:
    """One design of a `Comparison`.

    Attributes
    ----------
    name : str
        Its kind, or the name of your own design.
    runs, levels : int
        Its size, and the most levels that any factor takes in it.
    main_effect, curvature : float or None
        The least that a test at 5% would detect 80% of the time, in units of σ, for the factor that
        is worst off. None if it cannot be tested.
    confounded : str
        How far the main effects are mixed up with other effects, in a word.
    max_correlation : float or None
        The worst between a main effect and any other term of the second-order model.
    whole_surface : bool
        Whether all main effects, curvatures and two-factor interactions can be fitted together.
    prediction_error : float or None
        If so, the root mean square standard error of a prediction over the ranges, in units of σ.
    gap : float or None
        The farthest that a setting of two factors lies from any run, as a share of their ranges,
        averaged over the pairs of factors. Less is better spread.
    best_for : list of str
        Any of "screening", "mapping" and "exploring".
    command : str
        The command that writes this design to standard output.
    arguments : dict
        With these, `run_sheet` makes it from the factors.
    sheet : RunSheet
        The design, in a random order with the seed 0.

    Examples
    --------
    >>> import williams_doe as wd
    >>> options = wd.compare({"heat": (20, 80), "time": (5, 15)}, 12)
    >>> options.best["mapping"].whole_surface
    True
    """

    name: str
    runs: int
    levels: int
    main_effect: float | None
    curvature: float | None
    confounded: str
    max_correlation: float | None
    whole_surface: bool
    prediction_error: float | None
    gap: float | None
    best_for: list[str]
    command: str = field(repr=False)
    arguments: dict[str, Any] = field(repr=False)
    sheet: RunSheet = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Give one item of what ``williams-doe compare --json`` writes.

        Returns
        -------
        dict
            The attributes, but for `arguments` and `sheet`.

        Examples
        --------
        >>> import williams_doe as wd
        >>> wd.compare({"heat": (20, 80), "time": (5, 15)}, 12).best["mapping"].to_dict()["runs"]
        12
        """
        return json_ready({key: getattr(self, key) for key in _PLAIN_KEYS})


def _sigmas(size: float | None) -> str:
    return "-" if size is None else f"{size:.2g} σ" if size < 99 else "over 99 σ"


def _call(option: Option) -> str:
    if names_flags():
        return option.command
    shown = {
        k: repr(v) if k != "design" or isinstance(v, str) else "..."
        for k, v in option.arguments.items()
    }
    return f"wd.run_sheet(factors, {', '.join(f'{k}={v}' for k, v in shown.items())})"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Sequence[Option]):
    """The result of `compare`: a sequence of `Option`. Printing it gives the command's table.

    Attributes
    ----------
    options : list of Option
        Those within the budget come first.
    runs : int
        The budget.
    best : dict
        The `Option` for each of "screening", "mapping" and "exploring" that some design serves. It
        is over the budget only if none within it will do.

    Examples
    --------
    >>> import williams_doe as wd
    >>> options = wd.compare({"heat": (20, 80), "time": (5, 15)}, 12)
    >>> sorted(options.best)
    ['exploring', 'mapping', 'screening']
    """

    options: list[Option]
    runs: int

    @property
    def best(self) -> dict[str, Option]:
        return {use: each for use in _PURPOSES for each in self.options if use in each.best_for}

    @overload
    def __getitem__(self, index: int) -> Option: ...

    @overload
    def __getitem__(self, index: slice) -> list[Option]: ...

    def __getitem__(self, index: int | slice) -> Option | list[Option]:
        return self.options[index]

    def __len__(self) -> int:
        return len(self.options)

    def __iter__(self) -> Iterator[Option]:
        return iter(self.options)

    def __repr__(self) -> str:
        return f"Comparison(runs={self.runs}, options={len(self)})"

    def _table(self) -> TextTable:
        header = ["design", "runs", "levels", "main effect", "curvature", "confounded"]
        rows = [
            [
                f"{number}. {each.name}", f"{each.runs}{'*' * (each.runs > self.runs)}",
                str(each.levels), _sigmas(each.main_effect), _sigmas(each.curvature),
                each.confounded, "yes" if each.whole_surface else "no",
                "-" if each.gap is None else f"{each.gap:.0%}", ", ".join(each.best_for),
            ]
            for number, each in enumerate(self.options, 1)
        ]  # fmt: skip
        return TextTable([*header, "whole surface", "gap", "best for"], rows, 2)

    def _advice(self) -> list[str]:
        lines = []
        for use, purpose in _PURPOSES.items():
            if (each := self.best.get(use)) is None:
                lines.append(f"For {purpose}, none of these will do{_FIRST * (use == MAPPING)}.")
                continue
            over = f", since nothing in {self.runs} will do" * (each.runs > self.runs)
            lines += [
                f"Best for {purpose}: {each.name}, in {each.runs} runs{over}.",
                f"  {_call(each)}",
            ]
        return lines

    def _rest(self) -> list[str]:
        over = ["*: over the budget."] * any(each.runs > self.runs for each in self.options)
        others = [f"{n:3}. {_call(o)}" for n, o in enumerate(self.options, 1) if not o.best_for]
        return [*over, *_LEGEND, *(["", "The others:", *others] if others else [])]

    def __str__(self) -> str:
        advice, rest = (printable("\n".join(lines)) for lines in (self._advice(), self._rest()))
        return "\n\n".join([advice, str(self._table()), rest])

    def _repr_html_(self) -> str:
        return paragraphs(self._advice()) + self._table().html() + paragraphs(self._rest())
