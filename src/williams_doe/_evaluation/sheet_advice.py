"""What to tell of a new run sheet: its blocks, what it can fit, and what it would detect."""

from collections import Counter

import numpy as np

from williams_doe._algebra.design import Design
from williams_doe._constructions.for_model.designs import runs_for_full_model
from williams_doe._core.checks import listing
from williams_doe._core.notices import Notice
from williams_doe._criteria.beta import quick_pattern
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._evaluation.abilities import abilities
from williams_doe._evaluation.detection import detected, told_effects
from williams_doe._evaluation.size_advice import Advice, aliasing_advice, model_advice, size_advice
from williams_doe._experiment.power import ALPHA, POWER
from williams_doe._experiment.sheet import RunSheet, standing
from williams_doe._files.door import as_coded
from williams_doe._runs.runs import Runs, held_runs


def _blocks(sheet: RunSheet) -> list[Notice]:
    runs = held_runs(sheet)  # with those that were lost
    if runs is None or not runs.block_names:
        return []
    sizes = list(Counter(runs.block_of.tolist()).values())
    count = str(sizes[0]) if len(set(sizes)) == 1 else listing(sizes, 12)
    shares = [
        f"{term} ({share:.1%})" if share >= 0.0005 else f"{term} (under 0.1%)"
        for term, share in sheet.block_aliases.items()
    ]
    aliases = f"part of {listing(shares, 8)}" if shares else "no second-order term"
    spared = ", orthogonal to the main effects"
    if any(factor.name in sheet.block_aliases for factor in sheet.factors):
        spared = ""
    elif not isinstance(sheet.design, Design) or sheet.design.generators is None:
        spared = ", orthogonal to every slope"
    return [Notice("blocks", f"{len(sizes)} blocks of {count} runs{spared}. They alias {aliases}.")]


def _orders(runs: Runs) -> list[Notice]:
    return [
        Notice(
            "assumed-order",
            f"The values of {axis.name} are taken to be in order: {', '.join(axis.texts)}.",
            "If they have none, give its kind as nominal.",
            (axis.label,),
        )
        for axis in runs.axes
        if axis.texts and not axis.nominal and len(axis.texts) > 2
    ]


def _conditions(runs: Runs) -> list[Notice]:
    found, region = [], runs.region
    if region:
        kept = [*region.texts, *["the table of allowed runs"] * bool(region.listed.factors)]
        outside = (~region.allows(runs.axes, runs.settings, 0.025)).sum()
        subject = f"All but {outside} of the old runs keep" if outside else "Every run keeps"
        found.append(Notice("region", f"{subject} to: {'; '.join(kept)}."))
    if runs.plot_of is not None:
        sizes = listing(np.unique(np.bincount(runs.plot_of)).tolist(), last="or")
        held = listing(runs.held_names, 12) or "no factor"
        text = f"{runs.plots} whole plots of {sizes} runs, with {held} held in each."
        found.append(
            Notice(
                "plots",
                text,
                "Set that up afresh for each plot, even where its value stays the same.",
            )
        )
    return found


def _power(names: list[str], effects: dict[str, float], start: str = "With") -> list[Notice]:
    texts = "a change of {:.2g} σ over a factor's range", "a curvature of {:.2g} σ"
    each = zip(texts, detected(effects, names), strict=True)
    found = [text.format(size) for text, size in each if size]
    text = (
        f"{start} {POWER:.0%} power, tests at the {ALPHA:.0%} level would detect {listing(found)}."
    )
    return [Notice("power", text)] * bool(found)


def design_advice(sheet: RunSheet, is_given: bool, chosen: bool) -> list[Notice]:
    """Of the design behind a sheet, which the user gave or we made; `chosen` in its size too."""
    runs, model, _ = standing(sheet)
    if is_given or not isinstance(sheet.design, Design):
        found = "The design keeps its spacing, with its outermost values at low and high."
        return [Notice("own-spacing", found)] * (not all(axis.is_exact for axis in runs.axes))
    notices = size_advice(sheet.design, chosen, model is not None).notices
    if model is None and (beta3 := quick_pattern(as_coded(sheet.design), 3, 1, seconds=1)[2]):
        found = (
            f"Main effects are not clear of second-order terms (β₃ = {beta3:.3g}), so a curvature "
            "or an interaction that a fit leaves out can bias them."
        )
        notices.append(Notice("aliased-slopes", found))
    return notices


def sheet_advice(sheet: RunSheet) -> Advice:
    runs, model, verdict = standing(sheet)
    advised = runs_for_full_model(runs.axes, runs.blocks) if verdict.poor and not model else None
    quick = verdict.mean_variance is not None and verdict.terms < 1000
    effects = sheet.detectable_effects() if quick else {}
    told = told_effects(sheet, effects)
    aliasing, hard = aliasing_advice(runs), runs.held_names
    easy = [axis.name for axis in runs.axes if axis.name not in hard]
    return Advice(
        [
            abilities(runs, verdict if model in (None, "full") else quick_verdict(runs)),
            *_orders(runs),
            *_blocks(sheet),
            *_conditions(runs),
            *aliasing.notices,
            *model_advice(verdict, advised),
            *_power(easy, told),
            *_power(hard, told, f"For {listing(hard, 12)}, with"),
        ],
        {
            "second_order": verdict.to_dict() | {"model_runs": advised} | aliasing.figures,
            "detectable_effects": effects,
        },
    )
