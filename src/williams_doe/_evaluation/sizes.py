"""What another run size, or another family, would give that a design does not."""

from typing import NamedTuple

from williams_doe._algebra.design import Design
from williams_doe._algebra.sizes import FREE
from williams_doe._constructions.for_model.designs import runs_for_full_model
from williams_doe._constructions.free.run_sizes import nearest_orthogonal
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.outlook import lower_free_beta4, next_estimable
from williams_doe._criteria.beta import pattern
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._experiment.sheet import RunSheet
from williams_doe._files.door import as_runs
from williams_doe._runs.coding import from_codes


class Alternatives(NamedTuple):
    """The result of `alternatives`. Each is None where the design needs no such change.

    Attributes
    ----------
    model_runs : int or None
        A run size in which ``model="full"`` gives a precise second-order model.
    next_runs : int or None
        The next size in the design's own family at which that model is estimable.
    orthogonal_runs : int or None
        A nearby size at which the free family has β₂ = 0. It is also None if none is known.
    free_beta4 : float or None
        The β₄ of the shipped free design of this size, if that is below this orthogonal array's.

    Examples
    --------
    >>> import williams_doe as wd
    >>> wd.alternatives(wd.construct(5, 3))
    Alternatives(model_runs=None, next_runs=None, orthogonal_runs=None, free_beta4=None)
    """

    model_runs: int | None
    next_runs: int | None
    orthogonal_runs: int | None
    free_beta4: float | None


def has_beta2(design: Design) -> bool:
    return bool(pattern(from_codes(design.matrix, design.level_counts), 2, 1)[1])


def alternatives(design: Design | RunSheet) -> Alternatives:
    """Find the sizes that would mend a design's faults, as ``williams-doe design`` reports them.

    Parameters
    ----------
    design : Design or RunSheet
        From `construct` or `run_sheet`.

    Returns
    -------
    Alternatives
        Run sizes for the second-order model and for uncorrelated slopes, and a lower β₄.

    Examples
    --------
    >>> import williams_doe as wd
    >>> other = wd.alternatives(wd.construct(5, 6))
    >>> other.model_runs, other.next_runs, round(other.free_beta4, 2)
    (32, 125, 5.96)
    """
    if isinstance(design, RunSheet) and isinstance(design.design, Design):
        design = design.design
    if not isinstance(design, Design):
        raise TypeError("design must come from construct. For any other array, use evaluate.")
    verdict = quick_verdict(runs := as_runs(design))
    regular, shape = design.generators is not None, Shape(design.level_counts, design.runs)
    # A Latin hypercube's level count grows with its runs.
    latin = set(design.level_counts) == {design.runs}
    return Alternatives(
        runs_for_full_model(runs.axes) if verdict.poor else None,
        next_estimable(design) if verdict.estimable is False else None,
        nearest_orthogonal(shape, latin) if design.family == FREE and has_beta2(design) else None,
        lower_free_beta4(design) if regular else None,
    )
