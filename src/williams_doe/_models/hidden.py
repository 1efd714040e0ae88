"""The slopes and squares that a set of runs cannot estimate."""

from collections.abc import Collection

import numpy as np

from williams_doe._models.decomposition import decompose
from williams_doe._models.model import MAX_TERMS, Model, full_model_count, named_terms, standardised
from williams_doe._runs.runs import Runs


def _pure_quadratic(runs: Runs, straight: Collection[int]) -> Model:
    terms = named_terms(runs.axes, "pure-quadratic")
    return Model(runs.axes, [term for term in terms if len(term) < 2 or term[0] not in straight])


def hidden_terms(runs: Runs, straight: Collection[int] = ()) -> list[str]:
    """`straight` are factors whose squares are not wanted, though centre points give them one."""
    model = _pure_quadratic(runs, straight)
    known = decompose(model, runs).estimable()
    return [name for name, free in zip(model.names[1:], known[1:], strict=False) if not free]


def coinciding_terms(runs: Runs, straight: Collection[int] = ()) -> list[list[str]]:
    """Groups of slopes or squares that are the same column, but for its scale."""
    model = _pure_quadratic(runs, straight)
    columns = standardised(model.matrix(runs.coded()))
    same, names = abs(columns.T @ columns) > 1 - 1e-9, model.names
    leaders = [j for j, row in enumerate(same) if row.sum() > 1 and row.argmax() == j]
    return [[names[k] for k in np.flatnonzero(same[j])] for j in leaders]


def worst_second_order_correlation(runs: Runs) -> tuple[float, str, str] | None:
    """Between two squares or products, with their names. None with under two, or too many."""
    count = full_model_count(runs.axes)
    if count > MAX_TERMS or len(runs) * count * count > 1e10:
        return None
    model = Model(runs.axes, [term for term in named_terms(runs.axes, "full") if len(term) == 2])
    if len(model.terms) < 2:
        return None
    columns = standardised(model.matrix(runs.coded()))
    correlations = np.triu(abs(columns.T @ columns), 1).round(12)
    i, j = np.unravel_index(correlations.argmax(), correlations.shape)
    return float(correlations[i, j]), model.names[i], model.names[j]
