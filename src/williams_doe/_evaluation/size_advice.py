"""What to tell of a constructed design's size: why it was chosen, and what it costs."""

from typing import Any, NamedTuple

from williams_doe._algebra.design import Design, known_beta4
from williams_doe._algebra.sizes import FREE, ORTHOGONAL_ARRAY, SPREAD
from williams_doe._constructions.arrays.assembly import has_array
from williams_doe._constructions.free.closing import can_close
from williams_doe._constructions.free.run_sizes import default_runs, nearest_orthogonal
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.outlook import lower_free_beta4
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._core.limits import MAX_FREE_RUNS
from williams_doe._core.notices import Notice
from williams_doe._core.wording import Wording, argument, keyword
from williams_doe._criteria.distances import max_correlation
from williams_doe._criteria.qualitative import gwlp
from williams_doe._criteria.verdict import Verdict
from williams_doe._evaluation.sizes import has_beta2
from williams_doe._models.hidden import worst_second_order_correlation
from williams_doe._runs.runs import Runs

_TRADE = (
    "It gives up strength 2: slopes stay uncorrelated, but two factors no longer show every pair "
    "of their levels equally often."
)


class Advice(NamedTuple):
    notices: list[Notice]
    figures: dict[str, Any]  # by their keys in JSON


def _regular_advice(design: Design) -> Advice:
    lower, free, found = lower_free_beta4(design), argument("family", "free"), []
    if lower is not None:
        found = ["With " + free + f", β₄ is lower at this size: {lower:.6g}."]
    elif (
        known_beta4(design)
        and design.runs <= MAX_FREE_RUNS
        and can_close(Shape(design.level_counts, design.runs))
        and design.levels != 2
        and FREE not in shipped_designs(design.level_counts, design.runs)
    ):
        found = ["A search with " + free + " may find a lower β₄ at this size."]
    return Advice([Notice("other-family", text, _TRADE) for text in found], {"free_beta4": lower})


def correlation_advice(design: Design, latin: bool = False) -> Advice:
    """For a design with β₂ > 0: the cause, the largest correlation, and a size with neither."""
    shape, correlation = Shape(design.level_counts, design.runs), max_correlation(design)
    notices, nearby = [], None
    if has_beta2(design):
        obstacle, nearby = shape.obstacle(), nearest_orthogonal(shape, latin)
        cause = f"is above 0, since {obstacle}" if obstacle else "was not brought to 0"
        found = f"β₂ {cause}. The largest correlation between two factors is {correlation:.2g}."
        found += " What β₂ shows here is only that squares are correlated with the mean." * (
            not correlation
        )
        remedy = f"β₂ is 0 in {nearby} runs: use " + argument("runs", nearby) + "."
        none = "No size near this one is known to give β₂ = 0."
        notices = [Notice("correlated", found, remedy if nearby else none)]
    return Advice(notices, {"max_correlation": correlation, "orthogonal_runs": nearby})


def _array_advice(design: Design) -> list[Notice]:
    if not has_array(design.level_counts, design.runs) or not any(gwlp(design, 2)):
        return []
    found = (
        "With "
        + argument("family", ORTHOGONAL_ARRAY)
        + (
            ", every two factors show each pair of their levels equally often at this size, so "
            "slopes and squares are exactly uncorrelated."
        )
    )
    return [Notice("other-family", found, "Its slopes may be mixed with products.")]


def aliasing_advice(runs: Runs) -> Advice:
    """β₄ is a sum, and does not show whether some two terms are nearly the same."""
    if (worst := worst_second_order_correlation(runs)) is None:
        return Advice([], {"max_term_correlation": None})
    value, one, other = worst
    pair = f", of {one} with {other}" if value else ""
    found = f"The worst correlation among second-order terms is {value:.2g}{pair}."
    return Advice([Notice("aliasing", found)], {"max_term_correlation": value})


def size_advice(design: Design, chosen: bool, for_model: bool) -> Advice:
    """`chosen` says that the user left the run size to us."""
    if for_model:
        advice = Advice([], {"max_correlation": max_correlation(design)})
    elif design.generators is not None:
        return _regular_advice(design)
    elif design.family not in (FREE, SPREAD):
        found = f"{design.runs} runs were chosen, as the family's usual size."
        notices = [Notice("chosen-size", found, "See " + keyword("runs") + ".")] * chosen
        return Advice(notices, {"max_correlation": max_correlation(design)})
    else:
        advice = correlation_advice(design)
        advice.notices.extend(_array_advice(design))
    if chosen:
        why = (
            "to leave a few for the error"
            if for_model
            else f"as {default_runs(design.level_counts)[1]}"
        )
        found = f"{design.runs} runs were chosen, {why}."
        advice.notices.insert(0, Notice("chosen-size", found, "See " + keyword("runs") + "."))
    return advice


def model_advice(verdict: Verdict, runs: int | None, how: str | Wording = "") -> list[Notice]:
    """`runs` is a size that fits the full model well, if this design does not."""
    arguments = argument("runs", runs) + Wording(", ", " ") + argument("model", "full")
    larger = Notice("larger-size", f"{runs} runs can fit it well:", "use " + how + arguments + ".")
    return [Notice("verdict", str(verdict)), *[larger] * bool(runs)]
