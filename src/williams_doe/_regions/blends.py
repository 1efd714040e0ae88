"""The amounts that a mixture's components take, chosen so that blends add up exactly as written."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

from williams_doe._core.checks import listing

_MOST_STEPS = 4000


def exact(value: float) -> Fraction:
    return Fraction(repr(float(value)))


def reachable(
    ranges: Sequence[tuple[float, float]], total: float, names: Sequence[str]
) -> list[tuple[Fraction, Fraction]]:
    """Each range, without what the others' bounds rule out."""
    lows, highs = ([exact(pair[side]) for pair in ranges] for side in (0, 1))
    spare, surplus = exact(total) - sum(lows), sum(highs) - exact(total)
    if min(spare, surplus) <= 0:
        side, amount = ("lower", sum(lows)) if spare <= 0 else ("upper", sum(highs))
        raise ValueError(
            f"The region is {'empty' if min(spare, surplus) else 'a single blend'}: the {side} "
            f"bounds of {listing(names, 12)} add up to {float(amount):g}, and the mixture to "
            f"{total:g}. Widen the bounds, or give the total in the same unit."
        )
    return [(max(a, b - surplus), min(b, a + spare)) for a, b in zip(lows, highs, strict=True)]


def _round_steps(most: Fraction) -> list[Fraction]:
    """Falling, from this size."""
    top = math.ceil(math.log10(most))
    steps = (
        Fraction(10) ** power / part for power in range(top, top - 8, -1) for part in (1, 2, 4, 5)
    )
    return [step for step in steps if step <= most]


def lattice(
    ranges: Sequence[tuple[Fraction, Fraction]], total: float, steps: int, least: Fraction | None
) -> list[list[float]]:
    """Amounts one round step apart: at least `steps` in the widest range, and half that in any.

    With the `least` that can be dispensed, they are multiples of that, and may be fewer.
    """
    widths = [high - low for low, high in ranges]
    sizes = _round_steps(min(max(widths) / steps, 2 * min(widths) / min(steps, 20)))
    sizes = [size for size in sizes if max(widths) / size <= _MOST_STEPS] or _round_steps(
        max(max(widths) / _MOST_STEPS, sizes[0])
    )[:1]
    if least:
        sizes = [least * count for count in range(min(max(sizes[0] // least, 1), 1000), 0, -1)]
        sizes = [size for size in sizes if max(widths) / size <= _MOST_STEPS] or sizes[:1]
        ranges = [(-(-low // least) * least, high // least * least) for low, high in ranges]
        widths = [high - low for low, high in ranges]
    amounts = [*widths, exact(total) - sum(low for low, _ in ranges)]
    step = next((size for size in sizes if not any(a % size for a in amounts)), None)
    offsets = [low for low, _ in ranges]
    if step is None:  # bounds with many digits are rounded inwards
        step, offsets = sizes[0], [Fraction(0)] * len(ranges)
        offsets[widths.index(max(widths))] = exact(total)
    return [
        [float(o + k * step) for k in range(math.ceil((a - o) / step), (b - o) // step + 1)]
        for (a, b), o in zip(ranges, offsets, strict=True)
    ]


def shares_a_step(levels: Sequence[Sequence[float]], total: float) -> bool:
    """Whether an amount can move from any component to any other, with the total kept."""
    steps = {exact(b) - exact(a) for own in levels for a, b in itertools.pairwise(own)}
    return (
        len(steps) == 1 and not (exact(total) - sum(exact(own[0]) for own in levels)) % steps.pop()
    )
