"""Prints docs/comparison.md: the shipped designs against the paper's method, size by size."""

import statistics
from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import NamedTuple

import williams_doe as wd

INTRODUCTION = """\
# Better designs than the paper's

`python scripts/compare.py > docs/comparison.md` writes this page from the shipped catalogue.

{headline}

**What is proven.** A ✓ means that a complete search showed the Williams value to be the least of
any mirror-symmetric Williams design of that size; [other shifts](method.md#searches) may do better.
Every other value is only the best found. No permuted design is
proven optimal unless its β₄ is 0.

**The price.** The searches minimise β₄ and nothing else. {price}

In the tables, *paper* is `method="sequential"`, *Williams* is `family="williams"`, and *best* is
what `construct` gives by default. A pair reads paper → best. Mm₃ and Mm_n are the projection
maximin in three and in all dimensions, and larger is better. *Model* says whether the full
second-order model is estimable. The paper has no designs for 4, 8, 9, 16, 25 or 27 levels:
`williams-doe catalog list --levels 4,8,9,16,25,27` lists ours.
"""
FREE_HEAD = """
## The free family at the paper's sizes

Every design here has β₁ = β₂ = β₃ = 0. The [free](free.md) ones are not orthogonal arrays.

| runs × factors | β₄ paper | β₄ best regular | β₄ free |
|---|--:|--:|--:|"""
HEAD = """
## {levels} levels, {runs} runs

| factors | β₄ paper | β₄ Williams | β₄ best | Mm₃ | Mm_n | model |
|--:|--:|--:|--:|--:|--:|---|"""


class Row(NamedTuple):
    williams: wd.CatalogEntry
    beta4: Sequence[float]  # each pair is the paper's, then the best
    low: Sequence[float]
    full: Sequence[float]
    estimable: list[bool]

    @property
    def better(self) -> bool:
        return self.beta4[1] < self.beta4[0] * (1 - 1e-9)


def rows() -> Iterator[Row]:
    for entry in wd.Catalog().entries(family="williams"):
        size = entry.design.levels, entry.design.factors, entry.design.runs
        if len(entry.design.generators):
            pair = wd.construct(*size, method="sequential"), wd.construct(*size)
            beta4 = [wd.beta_pattern(design)[3] for design in pair]
            low, full = zip(*(wd.projection_maximin(d, [3, d.factors]) for d in pair), strict=True)
            yield Row(entry, beta4, low, full, [wd.second_order(d).estimable for d in pair])


def headline(table: list[Row]) -> str:
    cuts = [1 - row.beta4[1] / row.beta4[0] for row in table if row.better]
    halved, proven = sum(cut >= 0.5 for cut in cuts), sum(r.williams.design.optimal for r in table)
    return (
        f"The shipped designs beat the paper's method at {len(cuts)} of the {len(table)} sizes "
        "that both cover, and never have a higher β₄. There β₄ is lower by a median of "
        f"{statistics.median(cuts):.0%}, and by half or more at {halved} sizes. The Williams "
        f"design is proven least among the family's mirror-symmetric designs at {proven} sizes."
    )


def price(table: list[Row]) -> str:
    better = [row for row in table if row.better]
    low, full = (
        sum(getattr(r, name)[1] < 0.99 * getattr(r, name)[0] for r in better)
        for name in ("low", "full")
    )
    lost, gained = (
        sum(row.estimable == pair for row in better) for pair in ([True, False], [False, True])
    )
    return (
        f"Where β₄ is lower, Mm₃ falls by more than 1% at {low} sizes and Mm_n at {full}. The full "
        f"second-order model stops being estimable at {lost} sizes, and becomes so at {gained}."
    )


def main() -> None:
    table, last = list(rows()), None
    print(
        INTRODUCTION.format(headline=fill(headline(table), 100), price=fill(price(table), 100)),
        end="",
    )
    print(FREE_HEAD)
    for row in table:
        design = row.williams.design
        if design.runs in (25, 49, 121) and design.factors > 2:
            free = wd.construct(design.levels, design.factors, design.runs, family="free")
            values = [f"{beta4:.4g}" for beta4 in (*row.beta4, wd.beta_pattern(free)[3])]
            print(f"| {design.runs} × {design.factors} |", " | ".join(values), "|")
    for row in table:
        design = row.williams.design
        if last != (last := design.runs):
            print(HEAD.format(levels=design.levels, runs=design.runs))
        pairs = [[f"{value:.3f}" for value in pair] for pair in (row.low, row.full)]
        pairs.append(["yes" if value else "no" for value in row.estimable])
        cells = [
            design.factors,
            f"{row.beta4[0]:.4g}",
            f"{row.williams.beta4:.4g}" + " ✓" * design.optimal,
        ]
        cells += [f"{row.beta4[1]:.4g}", *(" → ".join(dict.fromkeys(pair)) for pair in pairs)]
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
