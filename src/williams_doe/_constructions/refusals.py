"""For the families that have only some sizes."""

from collections.abc import Iterable, Sequence

from williams_doe._algebra.sizes import levels_text
from williams_doe._core.checks import listing
from williams_doe._core.limits import MAX_FREE_RUNS
from williams_doe._core.wording import argument


def settled_runs(family: str, counts: Sequence[int], runs: int | None, sizes: Iterable[int]) -> int:
    """`runs` if it is among the rising `sizes`, or by default the first. Else name the nearest."""
    nearest: list[int] = []
    for size in sizes:
        if runs in (None, size):
            return size
        nearest = [*nearest[-1:], size] if size > (runs or 0) else [size]
        if size > (runs or 0):
            break
    factors = f"{len(counts)} factors at {levels_text(counts)}"
    within = f"{runs:,}" if nearest else f"up to {MAX_FREE_RUNS:,}"
    others = listing([argument("runs", size) for size in nearest], last="or")
    raise ValueError(
        f"The {family} family has no design of {factors} in {within} runs. "
        + (f"Use {others}, or leave" if nearest else "Leave")
        + f" {argument('family')} out."
    )


def check_factors(
    family: str, counts: Sequence[int], least: int, most: int, two_level: bool = False
) -> None:
    """For a family of three levels, among which there may be `two_level` factors."""
    if 3 not in counts or not set(counts) <= ({2, 3} if two_level else {3}):
        raise ValueError(
            f"The {family} family has factors of 3 levels{', and may have some of 2' * two_level}, "
            f"and these have {levels_text(counts)}. Use {argument('levels', 3)}, and three "
            f"values for any factor that lists its own; or leave {argument('family')} out."
        )
    if not least <= len(counts) <= most:
        model = "full" if len(counts) < least else "pure-quadratic"
        raise ValueError(
            f"The {family} family has {least} to {most} factors, not {len(counts)}. Leave "
            f"{argument('family')} out, and use {argument('model', model)}."
        )
