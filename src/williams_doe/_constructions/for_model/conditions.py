"""Whether a region and whole plots can hold a model, and how many plots to take."""

from williams_doe._core.checks import listing
from williams_doe._core.wording import argument, keyword
from williams_doe._models.model import MODELS, Model, model_of
from williams_doe._models.moments import inseparable, moments
from williams_doe._regions.points import check_not_empty
from williams_doe._runs.region import Region

SPARE_PLOTS = 3  # degrees of freedom for the error between plots, where their number is ours


def check_region(model: Model, region: Region) -> None:
    check_not_empty(region, model.axes)
    if not (lost := inseparable(model, moments(model, region))):
        return
    way_out = "Loosen a constraint, or use more levels"
    for name in MODELS[1:]:
        if not inseparable(smaller := model_of(model.axes, name), moments(smaller, region)):
            way_out += f"; or use {argument('model', name)}, or choose {keyword('terms')}"
            break
    else:
        way_out += ". If some factors must add up to a total, state that with ==, as a mixture"
    raise ValueError(
        "The region is too thin for the model: at its allowed points, no design can tell apart "
        f"{listing(lost, 12)}. {way_out}."
    )


def plot_terms(model: Model, blocks: int) -> int:
    """The columns that only whole plots can estimate."""
    hard = [j for j, axis in enumerate(model.axes) if axis.hard]
    return len(model.between_plots(hard)) + blocks - 1


def default_plots(least: int, within: int, runs: int | None, blocks: int = 1) -> int:
    """A few more than the `least`, of equal size if that can be. `within` terms need other runs."""
    wanted = least + SPARE_PLOTS
    if runs is None:
        return wanted + -wanted % blocks
    most = max(least, min(runs // 2, runs - within - 1))
    near = [count for count in range(wanted - 1, wanted + 3) if count <= most] or [most]
    return min(near, key=lambda count: (count % blocks > 0, runs % count > 0, abs(count - wanted)))


def check_plots(model: Model, plots: int, least: int, runs: int) -> None:
    if plots < least:
        names = listing([axis.name for axis in model.axes if axis.hard], 12)
        raise ValueError(
            f"The terms of {names}, with the mean and any blocks, need at least {least} whole "
            f"plots, not {plots}. {argument('plots', least + SPARE_PLOTS)} would leave some for "
            "their error. Or use a smaller model."
        )
    if plots >= runs:
        raise ValueError(
            f"{runs} runs cannot fill {plots} whole plots with more than one run each. Use "
            f"{argument('runs', 2 * plots)} or more"
            + (f", or {argument('plots', max(least, runs // 2))}." if least < runs else ".")
        )
